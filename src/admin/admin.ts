import type { GatewayContext, Policy } from '../gateway/policy.ts';
import { refuseAfter } from '../gateway/reply.ts';
import { runningIn } from '../gateway/running.ts';
import type { Step } from '../gateway/step.ts';
import { identityIn } from '../identity/identity.ts';
import { identityScheme } from '../identity/scheme.ts';
import { authorityOf } from '../policies/authenticate/authorities.ts';
import type { Scheme } from '../policies/authenticate/scheme.ts';
import { readSchemes } from '../policies/authenticate/schemes.ts';
import { countersIn } from '../policies/rate-limit/rate-limit.ts';
import { quote } from '../text.ts';
import type { AdminApi } from './api.ts';
import type { AdminSite } from './operation.ts';
import type { AdminSettings } from './options.ts';
import { adminIn, adminSections, formerAdminOptions } from './options.ts';

export const admin: Policy = {
  name: 'admin',
  sections: adminSections,
  globalOptions: formerAdminOptions,
  ownPaths(gateway) {
    const settings = gateway.once(adminIn);
    if (settings === undefined) return [];
    const { report } = gateway;
    const canSignIn =
      settings.Scheme === undefined
        ? settings.Secret === undefined
        : authorityOf(gateway, settings.Scheme, '') !== undefined;
    if (settings.ConsoleClientId !== undefined && !canSignIn)
      report.warn(
        'SETTING_INACTIVE',
        report.at(settings, 'ConsoleClientId'),
        'ConsoleClientId has no effect: no scheme of the admin API has a provider to sign in at.',
      );
    const site: AdminSite = {
      settings,
      context: gateway,
      running: gateway.once(runningIn),
      scheme: schemeFor(settings, gateway),
      counters: countersIn(gateway),
    };
    let api: Promise<AdminApi> | undefined;
    const step: Step = {
      sends: true,
      async run(exchange) {
        api ??= import('./api.ts').then(({ AdminApi }) => new AdminApi(site));
        return (await api).answer(exchange).catch(refuseAfter);
      },
      describe: () => 'The admin API answers, if the token was made for it.',
    };
    return [{ template: `${settings.Path}/{rest}`, place: report.at(settings), step, urls: settings.Urls }];
  },
};

function schemeFor(settings: AdminSettings, gateway: GatewayContext): Scheme | undefined {
  const { report } = gateway;
  const { Scheme: name, Secret, Audience } = settings;
  if (name !== undefined) {
    const scheme = gateway.once(readSchemes).byName.get(name);
    return (
      scheme ??
      report.error(
        'SCHEME_UNDEFINED',
        report.at(settings, 'Scheme'),
        `There is no scheme ${quote(name)}.`,
        'Add it under Authentication.Schemes.',
      )
    );
  }
  if (Secret !== undefined || report.refused(settings, 'Secret')) {
    const written = gateway.sections(adminSections).Administration ?? {};
    for (const key of ['Audience', 'Scope', 'Role'] as const)
      if (written[key] !== undefined)
        report.warn('SETTING_INACTIVE', report.at(written, key), `${key} has no effect without Scheme.`);
    return undefined;
  }
  if (gateway.once(identityIn) === undefined)
    return report.error(
      'KEY_MISSING',
      report.at(settings),
      'Nothing can make a token for the admin API.',
      'Give it a Secret, or a Scheme.',
    );
  const written = { Type: 'IdentityServer', Audience } as const;
  report.remember(written, { node: report.at(settings) });
  return identityScheme(written, gateway);
}
