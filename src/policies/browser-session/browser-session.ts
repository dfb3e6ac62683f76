import type { Exchange } from '../../gateway/exchange.ts';
import type { GatewayContext, Policy } from '../../gateway/policy.ts';
import type { Step } from '../../gateway/step.ts';
import { quote } from '../../text.ts';
import type { WrittenScheme } from '../authenticate/scheme-options.ts';
import { readSchemes } from '../authenticate/schemes.ts';
import { keeperOf } from './cookie-scheme.ts';
import { withholdOwnCookies } from './cookies.ts';

/** The paths of `Cookie` schemes, and the step that keeps their cookies from services. */
export const browserSession: Policy = {
  name: 'browser-session',

  prepare(gateway) {
    if (cookieSchemesIn(gateway).length === 0) return () => undefined;
    const step: Step = {
      run(exchange, next) {
        withholdOwnCookies(exchange.outgoing.headers);
        return next(exchange);
      },
      describe: () => "Keeps the gateway's session cookie from the service.",
    };
    return () => step;
  },

  ownPaths(gateway) {
    const { report } = gateway;
    const taken = new Set<string>();
    return cookieSchemesIn(gateway).flatMap((written) => {
      const keeper = keeperOf(written, gateway);
      const { path } = keeper.settings;
      if (taken.has(path.toLowerCase()))
        report.error(
          'SCHEME_INVALID',
          report.at(written),
          `Two Cookie schemes have the Path ${quote(path)}.`,
          'Give each its own.',
        );
      taken.add(path.toLowerCase());
      return (['login', 'callback', 'user', 'logout', 'backchannel'] as const).map((name) => ({
        template: `${path}/${name}`,
        place: report.at(written),
        step: {
          sends: true,
          run: async (exchange: Exchange) => (await import('./endpoints.ts')).answer(name, exchange, keeper.sessions),
          describe: () => 'The Cookie scheme answers.',
        },
      }));
    });
  },
};

function cookieSchemesIn(gateway: GatewayContext): WrittenScheme[] {
  return [...gateway.once(readSchemes).definitions.values()].filter(({ Type }) => Type === 'Cookie');
}
