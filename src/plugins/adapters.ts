// Each turns a plugin's function into the interface that the built-in ones have.

import type { Clock } from '../clock.ts';
import { sleep } from '../clock.ts';
import { Claims } from '../gateway/claims.ts';
import type { Exchange } from '../gateway/exchange.ts';
import type { Failure, FailureError } from '../gateway/failure.ts';
import { isHeaderValue, toHeaderBytes } from '../gateway/header-list.ts';
import type { Reply } from '../gateway/reply.ts';
import type { Scheme, Verdict } from '../policies/authenticate/scheme.ts';
import { invalid } from '../policies/authenticate/scheme.ts';
import type { HeaderValue } from '../policies/headers/values.ts';
import type { Balancer } from '../services/balancing/balancers.ts';
import type { ProviderSettings } from '../services/discovery/options.ts';
import { pollingIntervalOf } from '../services/discovery/options.ts';
import type { Registry } from '../services/discovery/registry.ts';
import { callFor } from './call.ts';
import { ReplyView } from './messages.ts';
import type { ExtensionOf } from './plugins.ts';
import { blame, supervise } from './supervise.ts';

export function pluginScheme(extension: ExtensionOf<'schemes'>): Scheme {
  const unchecked: Failure = {
    code: 'AUTHORITY_UNAVAILABLE',
    cause: `${extension.label} is not run here; give its claims with --claims`,
  };
  const judge = (exchange: Exchange): Promise<Verdict> =>
    supervise(extension, async (allowance) => {
      const claims: unknown = await extension.run(callFor(exchange, extension.context, allowance));
      if (claims === undefined || claims === null || claims === false)
        return invalid(`${extension.label} does not accept the caller`);
      // An Error or a Response that was returned by mistake must not pass for claims.
      const prototype = Object.getPrototypeOf(claims);
      if (prototype !== null && Object.getPrototypeOf(prototype) !== null)
        throw new TypeError('it returned neither a plain object of claims nor undefined');
      return Claims.from(claims as object);
    }).catch((error: FailureError) => error);
  return {
    headers: [],
    challenge: 'Bearer',
    judge: (exchange) => (exchange.note === undefined ? judge(exchange) : unchecked),
    suppose: Claims.from,
  };
}

export function pluginBalancer(extension: ExtensionOf<'balancers'>): Balancer {
  return {
    pick: (candidates, exchange) =>
      supervise(extension, async (allowance) => {
        const shown = candidates.map((candidate) => {
          const { hostname: host, port } = candidate.at(exchange.request);
          return { host, port, weight: candidate.weight, version: candidate.version };
        });
        const chosen = await extension.run(callFor(exchange, extension.context, allowance), [...shown]);
        const host = candidates[shown.findIndex(({ host, port }) => host === chosen?.host && port === chosen.port)];
        if (host === undefined) throw new TypeError('it returned none of the hosts');
        return host;
      }),
  };
}

export function pluginRegistry(
  extension: ExtensionOf<'discoveryProviders'>,
  provider: ProviderSettings,
  clock: Clock,
): Registry {
  const { options } = extension.context.viewOf(undefined);
  const registry = {
    scheme: provider.Scheme ?? 'http',
    host: provider.Host ?? 'localhost',
    port: provider.Port,
    token: provider.Token,
  };
  return {
    identity: [extension.context.plugin.identity, provider, options],
    reads: ['namespace'],
    namespace: provider.Namespace,
    async *watch(service, signal) {
      while (!signal.aborted) {
        yield await supervise(extension, () => extension.run({ ...service, registry, options, signal }));
        await sleep(clock, pollingIntervalOf(provider), signal);
      }
    },
  };
}

export function pluginPlaceholder({ run, context, label }: ExtensionOf<'placeholders'>): HeaderValue {
  return (exchange) => {
    if (exchange.note !== undefined) return '{from a plugin}';
    try {
      const value: unknown = run(callFor(exchange, context, undefined));
      if (value === undefined) return undefined;
      if (typeof value !== 'string' || !isHeaderValue(toHeaderBytes(value)))
        throw new TypeError('it returned what cannot stand in a header');
      exchange.outgoing.variant += `${value}\n`;
      return toHeaderBytes(value);
    } catch (error) {
      throw blame(label, error);
    }
  };
}

export function aggregateWith(
  extension: ExtensionOf<'aggregators'>,
  exchange: Exchange,
  results: readonly { key: string; reply: Reply }[],
): Promise<Reply> {
  const { context } = extension;
  return supervise(extension, async (allowance) => {
    const parts = results.map(({ key, reply }) => ({ key, reply: new ReplyView(reply, context) }));
    return ReplyView.unwrap(await extension.run(callFor(exchange, context, allowance), parts), context);
  });
}
