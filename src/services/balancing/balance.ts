import type { Exchange } from '../../gateway/exchange.ts';
import type { Policy } from '../../gateway/policy.ts';
import { isHostsFault, refuse, refuseAfter } from '../../gateway/reply.ts';
import type { Next, Outcome, Step, StepState } from '../../gateway/step.ts';
import { andThen } from '../../gateway/step.ts';
import { joinWords, plural } from '../../text.ts';
import type { HealthSettings } from '../health/health.ts';
import { healthOf } from '../health/health.ts';
import type { HostHealth } from '../health/host-health.ts';
import type { HostList } from '../host-list.ts';
import { addressOf, hostsOf } from '../host-list.ts';
import type { WrittenHost } from '../written-host.ts';
import type { Balancer } from './balancers.ts';
import { chooseBalancer } from './choose-balancer.ts';
import { globalOptions, routeOptions } from './options.ts';

export const balance: Policy = {
  name: 'balance',
  routeOptions,
  globalOptions,
  prepare: (gateway) => (route) => {
    const hosts = hostsOf(gateway, route);
    const chosen = chooseBalancer(gateway, route, hosts);
    const health = healthOf(gateway, route, hosts);
    const [only] = route.hosts;
    const inspect = (): StepState => stateOf(hosts, health);
    const hasNoChoice =
      route.hosts.length === 1 && hosts.current.length === 1 && health === undefined && !chosen.isPlugins;
    if (only !== undefined && hasNoChoice) return { ...onlyHost(only), inspect };

    function tryHosts(
      all: readonly WrittenHost[],
      left: readonly WrittenHost[],
      exchange: Exchange,
      next: Next,
    ): Outcome {
      const { outgoing } = exchange;
      const balancer = chosen.of(outgoing.version);
      return andThen(balancer.pick(bestOf(left, outgoing.failedHosts, health), exchange, all), (host) => {
        outgoing.host = host.at(exchange.request);
        const release = holdFor(exchange, balancer, host);
        return andThen(next(exchange), (reply) => {
          health?.countReply(host.id, reply);
          if (!isHostsFault(reply)) return reply;
          outgoing.failedHosts = [...(outgoing.failedHosts ?? []), host.id];
          // Only this failure means that the request can safely go elsewhere.
          if (reply.failure?.code !== 'SERVICE_UNREACHABLE') return reply;
          release?.();
          const others = left.filter(({ id }) => id !== host.id);
          if (others.length === 0 || all.length - others.length >= MOST_HOSTS_TRIED) return reply;
          gateway.log.trouble({ route: route.name, cause: reply.failure.cause }, 'A host was skipped');
          return tryHosts(all, others, exchange, next);
        });
      });
    }

    return {
      run(exchange, next) {
        const { version } = exchange.outgoing;
        const all = version === undefined ? hosts.current : hosts.current.filter((host) => host.version === version);
        if (all.length === 0) return refuse('NO_INSTANCES', hosts.whyEmpty());
        const outcome = tryHosts(all, all, exchange, next);
        return chosen.isPlugins ? Promise.resolve(outcome).catch(refuseAfter) : outcome;
      },
      inspect,
      describe: () =>
        `${chosen.name} over ${hosts.description}; a host that refuses is skipped${health === undefined ? '' : describeHealth(health.settings)}.`,
    };
  },
};

const MOST_HOSTS_TRIED = 16;

function onlyHost(host: WrittenHost): Step {
  return {
    run(exchange, next) {
      exchange.outgoing.host = host.at(exchange.request);
      return next(exchange);
    },
    describe: () => `One host, ${host.id}.`,
  };
}

/** Each preference gives way where no host would be left. */
function bestOf(
  hosts: readonly WrittenHost[],
  failed: readonly string[] | undefined,
  health: HostHealth | undefined,
): readonly WrittenHost[] {
  const prefer = (among: readonly WrittenHost[], isFit: (host: WrittenHost) => boolean): readonly WrittenHost[] =>
    among.every(isFit) || !among.some(isFit) ? among : among.filter(isFit);
  const well = health?.prefer(hosts) ?? hosts;
  return prefer(
    failed === undefined ? well : prefer(well, ({ id }) => !failed.includes(id)),
    ({ weight }) => weight > 0,
  );
}

function holdFor(exchange: Exchange, balancer: Balancer, host: WrittenHost): (() => void) | undefined {
  if (balancer.release === undefined) return undefined;
  let isHeld = true;
  const release = (): void => {
    if (isHeld) balancer.release?.(host);
    isHeld = false;
  };
  exchange.onEnd(release);
  return release;
}

function describeHealth({ Path, MaxFailures }: HealthSettings): string {
  const probes = Path === undefined ? [] : [`fails its probes of ${Path}`];
  const reasons = [...probes, ...(MaxFailures === 0 ? [] : [`fails ${plural(MaxFailures, 'request')} in a row`])];
  return reasons.length === 0 ? '' : `, as is one that ${joinWords(reasons, 'or')}`;
}

function stateOf(list: HostList, health: HostHealth | undefined): StepState {
  const serving = new Set(list.current);
  const hosts: StepState['hosts'] = (list.whole ?? list).current.map((host) => ({
    address: addressOf(host),
    weight: host.weight,
    version: host.version,
    state: !serving.has(host) ? 'out of service' : health?.isWell(host.id) === false ? 'unwell' : 'well',
  }));
  return { hosts };
}
