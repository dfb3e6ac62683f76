import type { Values } from '../config/options/option.ts';
import { resolve } from '../config/options/option.ts';
import { onlyRead } from '../gateway/own-reply.ts';
import type { GatewayContext, OwnPath, Policy } from '../gateway/policy.ts';
import { refuseAfter } from '../gateway/reply.ts';
import type { WrittenAccess } from '../policies/authenticate/options.ts';
import { readSchemes } from '../policies/authenticate/schemes.ts';
import { claimOptions } from '../policies/claims/options.ts';
import type { RouteRule } from '../routing/route-rule.ts';
import { quote } from '../text.ts';
import type { Library } from './library.ts';
import type { DocsSettings } from './options.ts';
import { docsGlobalOptions, docsOptions, docsRouteOptions, docsSections } from './options.ts';
import { sourcesIn } from './sources.ts';

/** What the docs need to know of a route, beyond its outline. */
export type RouteFacts = Values<typeof docsRouteOptions & typeof claimOptions> & { readonly written: object };

export interface Docs {
  readonly facts: WeakMap<RouteRule, RouteFacts>;
  /** Set where a document is listed. The code that maps them loads with the first call. */
  load?: () => Promise<Library>;
}

export function docsIn(): Docs {
  return { facts: new WeakMap() };
}

export const docs: Policy = {
  name: 'docs',
  routeOptions: docsRouteOptions,
  globalOptions: docsGlobalOptions,
  sections: docsSections,
  prepare(gateway) {
    const { facts } = gateway.once(docsIn);
    return (route) => {
      const own = route.own({ ...docsRouteOptions, ...claimOptions });
      const { SwaggerKey, VirtualDirectory, ParametersMap, AddHeadersToRequest, AddQueriesToRequest } = own;
      facts.set(route.rule, {
        SwaggerKey,
        VirtualDirectory,
        ParametersMap,
        AddHeadersToRequest,
        AddQueriesToRequest,
        written: own,
      });
      return undefined;
    };
  },
  ownPaths(gateway, built) {
    const { report } = gateway;
    const written = gateway.global(docsGlobalOptions).SwaggerOptions;
    const settings = resolve(docsOptions, [written], report);
    const sources = sourcesIn(gateway, built, settings);
    if (sources.length === 0) {
      if (written?.Enabled !== false && written !== undefined)
        report.warn(
          'SETTING_INACTIVE',
          report.at(written),
          'SwaggerOptions has no effect: no document is listed.',
          'Add SwaggerEndPoints or RoutedDocuments.',
        );
      return [];
    }
    let library: Promise<Library> | undefined;
    const load = (): Promise<Library> =>
      (library ??= import('./library.ts').then(({ Library }) => new Library(sources, settings, gateway, built)));
    gateway.once(docsIn).load = load;
    if (!settings.Enabled) return [];

    const access = accessIn(settings, gateway);
    const own = (suffix: string, page: 'page' | 'file' | 'list' | 'document', isGuarded = false): OwnPath => ({
      template: settings.Path + suffix,
      place: sources[0]?.place,
      access: isGuarded ? access : undefined,
      step: {
        sends: true,
        run: (exchange) =>
          onlyRead(exchange) ??
          load()
            .then(({ pages }) => pages[page](exchange))
            .catch(refuseAfter),
        describe: () => 'The API docs answer.',
      },
    });
    return [
      own('', 'page'),
      own('/index.html', 'page'),
      own('/oauth2-redirect.html', 'file'),
      own('/oauth2-redirect.js', 'file'),
      own('/margay/{file}', 'file'),
      own('/docs', 'list', true),
      own('/docs/{version}/{key}', 'document', true),
    ];
  },
};

function accessIn(settings: DocsSettings, gateway: GatewayContext): WrittenAccess | undefined {
  const { report } = gateway;
  const { byName, defaultName } = gateway.once(readSchemes);
  const {
    AllowedScopes = [],
    AuthenticationProviderKeys: names = AllowedScopes.length > 0 ? [defaultName ?? ''] : undefined,
  } = settings;
  if (names === undefined) return undefined;
  for (const name of names.filter((candidate) => !byName.has(candidate)))
    report.error(
      'SCHEME_UNDEFINED',
      report.at(settings, 'AuthenticationProviderKeys'),
      name === '' ? 'No scheme is named to check the scopes of the docs.' : `No scheme is called ${quote(name)}.`,
    );
  return { AuthenticationProviderKeys: names, AllowedScopes, RequireAllScopes: false, AllowAnonymous: false };
}
