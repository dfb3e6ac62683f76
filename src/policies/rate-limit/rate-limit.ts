import { hash } from 'node:crypto';
import type { Exchange } from '../../gateway/exchange.ts';
import type { GatewayContext, Policy, RouteContext } from '../../gateway/policy.ts';
import type { Reply } from '../../gateway/reply.ts';
import { refuse } from '../../gateway/reply.ts';
import type { Next, Outcome, Step } from '../../gateway/step.ts';
import { andThen } from '../../gateway/step.ts';
import { storageIn } from '../../storage/options.ts';
import { redisIn } from '../../storage/redis.ts';
import { joinWords, plural, quote } from '../../text.ts';
import type { CountedClient } from './client.ts';
import { addressKey, clientFor } from './client.ts';
import type { Counters } from './counters.ts';
import { InFlight } from './in-flight.ts';
import { MemoryCounters } from './memory-counters.ts';
import { globalOptions, routeOptions } from './options.ts';
import { RedisCounters } from './redis-counters.ts';
import { addCounters, quotaRefusal } from './replies.ts';
import type { Rule } from './rule.ts';
import { ruleFor } from './rule.ts';

/** As in Ocelot it comes before authentication, so that refused callers are counted too. */
export const rateLimit: Policy = {
  name: 'rate-limit',
  routeOptions,
  globalOptions,
  prepare: (gateway) => (route) => {
    const rule = ruleFor(gateway, route);
    return rule === undefined || needsClaims(rule) ? undefined : limitStep(rule, route, gateway);
  },
};

/** The same rule, where only a checked credential says who the client is. */
export const rateLimitByClaim: Policy = {
  name: 'rate-limit',
  prepare: (gateway) => (route, earlier) => {
    const rule = ruleFor(gateway, route);
    if (rule === undefined || !needsClaims(rule)) return undefined;
    const own = route.own(routeOptions).RateLimitOptions;
    if (
      (own?.CountBy ?? own?.ClientIdClaim) !== undefined &&
      !earlier.some(({ policy }) => policy === 'authenticate')
    ) {
      const cause = 'This route checks no credentials, so its callers are counted by address.';
      gateway.report.warn(
        'VALUE_DOUBTFUL',
        gateway.report.at(rule.options),
        cause,
        'Name a scheme in AuthenticationOptions.',
      );
    }
    return limitStep(rule, route, gateway);
  },
};

function needsClaims({ countBy }: Rule): boolean {
  return countBy === 'Claim' || countBy === 'ApiKey';
}

type Check = (client: CountedClient, exchange: Exchange, next: Next) => Outcome;

function limitStep(rule: Rule, route: RouteContext, gateway: GatewayContext): Step {
  const {
    ClientWhitelist,
    MaxConcurrentRequests: most = Infinity,
    MaxConcurrentRequestsPerClient: mostEach = Infinity,
  } = rule.options;
  const exempt = new Set(ClientWhitelist);
  const clientOf = clientFor(rule);
  const count = quotaCheck(rule, route, gateway);
  const inFlight =
    Math.min(most, mostEach) === Infinity
      ? undefined
      : gateway.resources.keep(['in flight', route.name], () => new InFlight());

  return {
    run(exchange, next) {
      const client = clientOf(exchange);
      const isExempt = client.id !== undefined && exempt.has(client.id);
      exchange.note?.(
        `The client is ${client.id === undefined ? 'known by its address or key' : quote(client.id)}${isExempt ? ', and is exempt' : ''}.`,
      );
      if (inFlight !== undefined) {
        if (inFlight.total >= most)
          return busy(refuse('SERVICE_BUSY', `MaxConcurrentRequests, ${most}, are in flight`), rule);
        if (!isExempt && inFlight.of(client.key) >= mostEach)
          return busy(
            { ...refuse('RATE_LIMITED', `the client has ${mostEach} requests in flight`), status: rule.status },
            rule,
          );
        inFlight.hold(client.key, exchange);
      }
      return isExempt || count === undefined ? next(exchange) : count(client, exchange, next);
    },
    describe() {
      const { quota, countBy } = rule;
      const limits = [
        ...(quota === undefined
          ? []
          : [`${plural(quota.limit, 'request')} in ${quota.slides ? 'a sliding ' : ''}${quota.periodText}`]),
        ...(mostEach === Infinity ? [] : [`${mostEach} in flight`]),
      ];
      const each = limits.length === 0 ? [] : [`each client, by ${countBy}, ${joinWords(limits)}`];
      return `Allows ${[...each, ...(most === Infinity ? [] : [`the route ${most} in flight`])].join('; and ')}.`;
    },
  };
}

function busy(reply: Reply, { hasHeaders }: Rule): Reply {
  if (hasHeaders) reply.headers.add('Retry-After', '1');
  return reply;
}

function quotaCheck(rule: Rule, route: RouteContext, gateway: GatewayContext): Check | undefined {
  const { quota: usual, options } = rule;
  if (usual === undefined) return undefined;
  const { clock } = gateway;
  const counters = gateway.once(countersIn);
  const { period, wait, slides, periodText } = usual;
  // Not the limit: changing it keeps what clients have used.
  const identity = hash(
    'sha256',
    JSON.stringify([route.name, rule.countBy, period, wait, slides, options.KeyPrefix]),
    'base64url',
  );
  const prefix = `${identity.slice(0, 16)} `;
  const planOf = (limit: number) => ({
    quota: { limit, period, wait, slides },
    refusal: quotaRefusal(rule, limit, periodText),
  });
  const usualPlan = planOf(usual.limit);
  const ownPlans = new Map<string | undefined, typeof usualPlan>(
    Object.entries(options.ClientLimits ?? {}).map(([id, limit]) => [id, planOf(limit)]),
  );

  return (client, exchange, next) => {
    const { quota, refusal } = ownPlans.get(client.id) ?? usualPlan;
    if (quota.limit === 0) return refusal();
    const counted = counters.count(prefix + client.key, quota, () => prefix + addressKey(exchange.caller));
    return andThen(counted, (tally) => {
      if (tally === undefined)
        return busy(refuse('STORE_UNAVAILABLE', 'Redis is down, and OnRedisOutage is Refuse'), rule);
      const { isAdmitted, remaining, resetsIn } = tally;
      if (!isAdmitted) return refusal(resetsIn);
      if (!rule.hasHeaders) return next(exchange);
      const resetsAt = clock.now() + resetsIn;
      return andThen(next(exchange), (reply) => {
        addCounters(reply.headers, rule, quota.limit, remaining, resetsAt);
        return reply;
      });
    });
  };
}

export function countersIn(gateway: GatewayContext): Counters {
  const { resources, clock, log, crew } = gateway;
  const capacity = gateway.global(globalOptions).MaxRateLimitCounters;
  const local =
    crew.shared?.counters ?? resources.keep(['counters', capacity], () => new MemoryCounters(capacity, clock, log));
  const redis = gateway.once(redisIn);
  return redis === undefined
    ? local
    : new RedisCounters(redis, gateway.once(storageIn).OnRedisOutage === 'Refuse' ? undefined : local);
}
