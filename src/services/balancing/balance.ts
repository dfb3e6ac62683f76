import { resolve } from '../../config/options/option.ts';
import type { Exchange } from '../../gateway/exchange.ts';
import type { GatewayContext, Policy, RouteContext } from '../../gateway/policy.ts';
import { refuse } from '../../gateway/reply.ts';
import { andThen, type Next, type Outcome, type Step } from '../../gateway/step.ts';
import type { Log } from '../../telemetry/log.ts';
import { joinWords } from '../../text.ts';
import type { WrittenHost } from '../written-host.ts';
import { type Balancer, firstHost, LeastConnection, RoundRobin, StickySessions } from './balancers.ts';
import { type BalancerType, balancerOptions, globalOptions, routeOptions } from './options.ts';

export const balance: Policy = {
  name: 'balance',
  routeOptions,
  globalOptions,
  prepare(gateway) {
    const global = gateway.global(globalOptions).LoadBalancerOptions;

    return (route) => {
      const { hosts } = route;
      const [first] = hosts;
      if (first === undefined) return noInstances;
      if (hosts.length === 1) return onlyHost(first);

      const own = route.own(routeOptions);
      const options = resolve(
        balancerOptions,
        [{ Type: own.LoadBalancer }, own.LoadBalancerOptions, route.within(global)],
        gateway.report,
      );
      const balancer = balancerFor(options, route, gateway);
      return {
        run: (exchange, next) => tryHosts(hosts, balancer, exchange, next, gateway.log),
        describe: () => `${options.Type} over ${joinWords(hosts.map(({ id }) => id))}; a host that refuses is skipped.`,
      };
    };
  },
};

const noInstances: Step = {
  run: () => refuse('NO_INSTANCES', 'the route has no usable host'),
  describe: () => 'The route has no usable host.',
};

function onlyHost(host: WrittenHost): Step {
  return {
    run(exchange, next) {
      exchange.outgoing.host = host.at(exchange.request);
      return next(exchange);
    },
    describe: () => `One host, ${host.id}.`,
  };
}

function balancerFor(
  { Type, Key, Expiry }: { Type: BalancerType; Key: string; Expiry: number },
  { name, hosts }: RouteContext,
  { resources, clock }: GatewayContext,
): Balancer {
  const ids = hosts.map(({ id }) => id);
  switch (Type) {
    case 'NoLoadBalancer':
      return firstHost;
    case 'RoundRobin':
      return resources.keep([Type, name, ids], () => new RoundRobin(hosts));
    case 'LeastConnection':
      return resources.keep([Type, name, ids], () => new LeastConnection());
    case 'CookieStickySessions': {
      const sessions = resources.keep([Type, Key, ids.toSorted()], () => new StickySessions(hosts, Key, clock));
      return sessions.balancer(Expiry > 0 ? Expiry : balancerOptions.Expiry.default);
    }
  }
}

function tryHosts(
  candidates: readonly WrittenHost[],
  balancer: Balancer,
  exchange: Exchange,
  next: Next,
  log: Log,
): Outcome {
  const host = balancer.pick(candidates, exchange);
  exchange.outgoing.host = host.at(exchange.request);
  let isHeld = true;
  const release = (): void => {
    if (isHeld) balancer.release?.(host);
    isHeld = false;
  };
  if (balancer.release !== undefined) exchange.onEnd(release);

  return andThen(next(exchange), (reply) => {
    // Only this failure means that the request can safely go elsewhere.
    if (reply.failure?.code !== 'SERVICE_UNREACHABLE') return reply;
    release();
    const others = candidates.filter(({ id }) => id !== host.id);
    if (others.length === 0) return reply;
    log.trouble({ route: exchange.route?.name, cause: reply.failure.cause }, 'A host was skipped');
    return tryHosts(others, balancer, exchange, next, log);
  });
}
