import { createHash, hash } from 'node:crypto';
import type { Node } from '../../config/source/tree.ts';
import { toJson } from '../../config/source/tree.ts';
import { withKeptBody } from '../../gateway/bodies.ts';
import type { Exchange } from '../../gateway/exchange.ts';
import { tokensIn } from '../../gateway/header-list.ts';
import type { GatewayContext, Policy } from '../../gateway/policy.ts';
import type { Reply } from '../../gateway/reply.ts';
import type { Next, Outcome } from '../../gateway/step.ts';
import { andThen } from '../../gateway/step.ts';
import { redisIn } from '../../storage/redis.ts';
import { quote } from '../../text.ts';
import { readSchemes } from '../authenticate/schemes.ts';
import { Flights } from './flights.ts';
import { keyFor } from './keys.ts';
import { cacheOptions, globalOptions, routeOptions } from './options.ts';
import { RedisCache } from './redis-cache.ts';
import { RouteCache } from './route-cache.ts';
import { takeConditions } from './rules.ts';
import type { CacheStore } from './store.ts';
import { MemoryCache } from './store.ts';

export const cache: Policy = {
  name: 'cache',
  routeOptions,
  globalOptions,
  prepare(gateway) {
    const { report, resources, clock } = gateway;
    const { MaxCacheSize } = gateway.global(globalOptions);
    return (route) => {
      const options = route.merged('CacheOptions', cacheOptions);
      if (options === undefined || options.TtlSeconds <= 0) return undefined;
      const { TtlSeconds, StaleIfErrorSeconds, EnableContentHashing: hashesBody } = options;

      const region = options.Region ?? route.rule.methods.join('') + route.rule.template.text.replaceAll('/', '');
      const settings = {
        region,
        lifetime: TtlSeconds * 1000,
        staleTime: StaleIfErrorSeconds * 1000,
        largestBody: Math.min(options.MaxBodySize, MaxCacheSize / 2),
      };
      const flights = resources.keep(['flights', MaxCacheSize], () => new Flights(MaxCacheSize, clock));
      const replies = new RouteCache(settings, gateway.once(cacheIn), flights, gateway);
      // An edited route may lead elsewhere, so it starts with nothing cached.
      const identity = hash(
        'sha256',
        JSON.stringify([route.name, route.serviceName, toJson(report.at(route.own(routeOptions)) as Node), options]),
        'base64url',
      );
      const schemeHeaders = [...gateway.once(readSchemes).byName.values()].flatMap(({ headers }) => headers);
      const keyOf = keyFor(identity, [...schemeHeaders, ...tokensIn(options.Header)]);

      function serve(exchange: Exchange, next: Next, bodyDigest?: string): Outcome {
        const conditions = takeConditions(exchange.outgoing);
        const outcome = replies.serve(keyOf(exchange, bodyDigest), exchange, next);
        return conditions === undefined ? outcome : andThen(outcome, (reply) => replies.unlessKnown(reply, conditions));
      }

      async function serveByBody(exchange: Exchange, next: Next): Promise<Reply> {
        const { body, headers } = exchange.outgoing;
        if (!body?.replayable) return next(exchange);
        const digest = createHash('sha256').update(
          `${headers.get('content-type')}\n${headers.get('content-encoding')}\n`,
        );
        for await (const chunk of body.open()) digest.update(chunk);
        return serve(exchange, next, digest.digest('base64url'));
      }

      return {
        run(exchange, next) {
          const { method, body, headers } = exchange.outgoing;
          const hasBody = body !== undefined && body.length !== 0;
          const isRead = method === 'GET' || method === 'HEAD';
          const isCached =
            exchange.request.protocol === undefined &&
            (hashesBody ? isRead || method === 'POST' : isRead && !hasBody) &&
            !headers.has('if-match') &&
            !headers.has('if-unmodified-since');
          if (exchange.note !== undefined)
            exchange.note(isCached ? 'This request may be answered from it.' : 'This request goes past it.');
          if (!isCached || exchange.note !== undefined) return next(exchange);
          return hasBody ? withKeptBody(exchange, () => serveByBody(exchange, next)) : serve(exchange, next);
        },
        inspect: () => ({ cacheRegion: region }),
        describe: () =>
          `Keeps successful replies for ${TtlSeconds} s in the region ${quote(region)}${StaleIfErrorSeconds > 0 ? `, and ${StaleIfErrorSeconds} s more for failures` : ''}.`,
      };
    };
  },
};

export function cacheIn(gateway: GatewayContext): CacheStore {
  const redis = gateway.once(redisIn);
  if (redis !== undefined) return new RedisCache(redis, gateway.clock);
  const size = gateway.global(globalOptions).MaxCacheSize;
  return gateway.resources.keep(['cache', size], () => new MemoryCache(size, gateway.clock));
}
