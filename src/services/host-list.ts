import type { GatewayContext, RouteContext } from '../gateway/policy.ts';
import { joinWords } from '../text.ts';
import { discoveredHosts } from './discovery/discovery.ts';
import { globalOptions } from './discovery/options.ts';
import type { WrittenHost } from './written-host.ts';

/** A route's hosts: those that it lists, or those that a registry last gave. */
export interface HostList {
  readonly current: readonly WrittenHost[];
  /** Where some may be out of service: the list with those in it. */
  readonly whole?: HostList;
  /** Equal for two lists that follow the same hosts, so that state about them can be shared and kept. */
  readonly identity: unknown;
  /** For `explain`. */
  readonly description: string;
  whyEmpty(): string;
}

export function hostsOf(gateway: GatewayContext, route: RouteContext): HostList {
  const { hosts } = route;
  const weighted = ({ id, weight }: WrittenHost): string => (weight === 1 ? id : `${id} (weight ${weight})`);
  const whole = discoveredHosts(gateway, route) ?? {
    current: hosts,
    identity: hosts.map(({ id }) => id).sort(),
    description: joinWords(hosts.map(weighted)) || 'no hosts',
    whyEmpty: () => 'the route has no usable host',
  };
  const excluded = gateway.once(hostsOutOfService);
  return excluded.size === 0 ? whole : without(excluded, whole);
}

/** Such as `10.0.0.7:8080`. */
export function addressOf({ id }: WrittenHost): string {
  return id.slice(id.indexOf('//') + 2);
}

function hostsOutOfService(gateway: GatewayContext): ReadonlySet<string> {
  return new Set(gateway.global(globalOptions).HostsOutOfService);
}

function without(excluded: ReadonlySet<string>, whole: HostList): HostList {
  let seen: readonly WrittenHost[] | undefined;
  let left: readonly WrittenHost[] = [];
  return {
    whole,
    identity: whole.identity,
    description: whole.description,
    whyEmpty: () => (whole.current.length > 0 ? 'all its hosts are in HostsOutOfService' : whole.whyEmpty()),
    get current() {
      if (seen !== whole.current) {
        seen = whole.current;
        left = seen.filter((host) => !excluded.has(addressOf(host)));
      }
      return left;
    },
  };
}
