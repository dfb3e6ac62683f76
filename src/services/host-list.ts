import type { GatewayContext, RouteContext } from '../gateway/policy.ts';
import { joinWords } from '../text.ts';
import { discoveredHosts } from './discovery/discovery.ts';
import type { WrittenHost } from './written-host.ts';

/** A route's hosts: those that it lists, or those that a registry last gave. */
export interface HostList {
  readonly current: readonly WrittenHost[];
  /** Equal for two lists that follow the same hosts, so that state about them can be shared and kept. */
  readonly identity: unknown;
  /** For `explain`. */
  readonly description: string;
  whyEmpty(): string;
}

export function hostsOf(gateway: GatewayContext, route: RouteContext): HostList {
  const { hosts } = route;
  const weighted = ({ id, weight }: WrittenHost): string => (weight === 1 ? id : `${id} (weight ${weight})`);
  return (
    discoveredHosts(gateway, route) ?? {
      current: hosts,
      identity: hosts.map(({ id }) => id).sort(),
      description: joinWords(hosts.map(weighted)) || 'no hosts',
      whyEmpty: () => 'the route has no usable host',
    }
  );
}
