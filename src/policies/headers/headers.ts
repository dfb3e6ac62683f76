import { list, map } from '../../config/options/containers.ts';
import type { Values } from '../../config/options/option.ts';
import { flag, text } from '../../config/options/scalars.ts';
import type { GatewayContext, Policy } from '../../gateway/policy.ts';
import { baseUrlOptions, configuredAddress } from '../../gateway/public-address.ts';
import { andThen } from '../../gateway/step.ts';
import { joinWords } from '../../text.ts';
import { headerName } from './names.ts';
import { assignment, fixedRules, type HeaderRule, removal, transformRules } from './rules.ts';
import type { ValueScope } from './values.ts';

const requestOptions = {
  UpstreamHeaderTransform: map(
    text('Edits the **request**. `"find, replacement"` replaces text in a header; a value without a comma sets it.'),
  ),
  AddHeadersToDownstream: map(text('Sets request headers to fixed values, which may hold commas.')),
  RemoveRequestHeaders: list(headerName('Request headers that the service does not get. Schemes still see them.')),
  PreserveHostHeader: flag("Send the caller's `Host` in place of the service's own.", { default: false }),
};

const responseOptions = {
  DownstreamHeaderTransform: map(
    text(
      'Edits the **reply**. `"find, replacement"` replaces text in a header; a value without a comma adds it unless the service sent it.',
    ),
  ),
  AddHeadersToUpstream: map(
    text("Sets reply headers to fixed values, which may hold commas, in place of the service's."),
  ),
  RemoveResponseHeaders: list(headerName('Reply headers that the caller does not get.')),
};

const keepHost = assignment('Host', ({ request }) => request.host || undefined);

export const requestHeaders: Policy = {
  name: 'request-headers',
  routeOptions: requestOptions,
  globalOptions: { ...baseUrlOptions, ...requestOptions },
  sections: baseUrlOptions,
  screens: true,
  prepare(gateway) {
    const scope = scopeFor(gateway, 'request');
    const rulesIn = (written: Values<typeof requestOptions>): HeaderRule[] => [
      ...(written.RemoveRequestHeaders ?? []).map(removal),
      ...transformRules(written.UpstreamHeaderTransform, scope),
      ...fixedRules(written.AddHeadersToDownstream, scope),
    ];
    const global = gateway.global(requestOptions);
    const globalRules = rulesIn(global);

    return (route) => {
      const own = route.own(requestOptions);
      const rules = [
        ...((own.PreserveHostHeader ?? global.PreserveHostHeader) ? [keepHost] : []),
        ...merge(globalRules, rulesIn(own)),
      ];
      if (rules.length === 0) return undefined;
      return {
        run(exchange, next) {
          for (const rule of rules) {
            rule.apply(exchange.outgoing.headers, exchange);
            // Schemes read the caller's headers. An edit may mend a credential; a fixed value must never stand in for one.
            if (rule.verb === 'edits') rule.apply(exchange.request.headers, exchange);
          }
          return next(exchange);
        },
        describe: () => describe(rules, 'request'),
      };
    };
  },
};

export const responseHeaders: Policy = {
  name: 'response-headers',
  routeOptions: responseOptions,
  globalOptions: responseOptions,
  prepare(gateway) {
    const scope = scopeFor(gateway, 'response');
    const rulesIn = (written: Values<typeof responseOptions>): HeaderRule[] => [
      ...(written.RemoveResponseHeaders ?? []).map(removal),
      ...transformRules(written.DownstreamHeaderTransform, scope),
      ...fixedRules(written.AddHeadersToUpstream, scope),
    ];
    const globalRules = rulesIn(gateway.global(responseOptions));

    return (route) => {
      const rules = merge(globalRules, rulesIn(route.own(responseOptions)));
      if (rules.length === 0) return undefined;
      return {
        run: (exchange, next) =>
          andThen(next(exchange), (reply) => {
            if (reply.failure === undefined) for (const rule of rules) rule.apply(reply.headers, exchange);
            return reply;
          }),
        describe: () => describe(rules, 'reply'),
      };
    };
  },
};

function scopeFor(gateway: GatewayContext, side: ValueScope['side']): ValueScope {
  return { gateway, side, baseUrl: configuredAddress(gateway, 'http://localhost:5000') };
}

/** For each header the route's rule replaces the global one, except that a global removal always holds. */
function merge(global: readonly HeaderRule[], own: readonly HeaderRule[]): HeaderRule[] {
  return [...global.filter(({ key, verb }) => verb === 'removes' || !own.some((rule) => rule.key === key)), ...own];
}

function describe(rules: readonly HeaderRule[], side: string): string {
  return `In the ${side}, ${joinWords(rules.map(({ verb, name }) => `${verb} ${name}`))}.`;
}
