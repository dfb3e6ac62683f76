import { Claims, claimType } from '../gateway/claims.ts';
import type { Exchange } from '../gateway/exchange.ts';
import type { Call } from '../plugin.ts';
import { decodeStrictly } from '../routing/url-text.ts';
import { RequestView } from './messages.ts';
import type { PluginContext } from './plugins.ts';
import type { Allowance } from './supervise.ts';

export type PluginCall = Call<Readonly<Record<string, unknown>>>;

/** One request, as a plugin sees it. `isEarly` means that authentication is still to come. */
export function callFor(
  exchange: Exchange,
  context: PluginContext,
  allowance: Allowance | undefined,
  isEarly = false,
): PluginCall {
  const { caller, route, outgoing } = exchange;
  let signal: AbortSignal | undefined;
  return {
    ...context.viewOf(route),
    log: context.log,
    request: new RequestView(exchange, context, allowance, isEarly),
    caller: {
      address: caller.address,
      get subject() {
        return caller.claims?.subject;
      },
      get scopes() {
        return [...(caller.claims?.scopes ?? [])];
      },
      claim: (type) => [...(caller.claims?.valuesOf(claimType(type)) ?? [])],
      setClaim(type, ...values) {
        caller.claims = (caller.claims ?? Claims.from({})).with(claimType(type), ...values.map(String));
        outgoing.variant += `${JSON.stringify([type, values])}\n`;
      },
    },
    route: {
      template: route?.rule.template.text,
      key: route?.key,
      get values() {
        const entries = route?.rule.template.placeholders.map(({ name, index, origin }) => {
          const sent = exchange.values[index] ?? '';
          return [
            name,
            origin === 'header'
              ? sent
              : (decodeStrictly(origin === 'query' ? sent.replaceAll('+', ' ') : sent) ?? sent),
          ];
        });
        return Object.fromEntries(entries ?? []);
      },
    },
    get signal() {
      if (signal === undefined) {
        const over = new AbortController();
        exchange.onEnd(() => over.abort());
        signal = over.signal;
      }
      return signal;
    },
  };
}
