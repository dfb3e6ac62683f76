import type { Values } from '../../config/options/option.ts';
import { destinationOptions } from '../../gateway/options.ts';
import type { GatewayContext, Policy, RouteContext } from '../../gateway/policy.ts';
import { quote } from '../../text.ts';
import type { HostList } from '../host-list.ts';
import { inUrl } from '../service-host.ts';
import type { WrittenHost } from '../written-host.ts';
import { hostAt, isSecureScheme } from '../written-host.ts';
import { dynamicGlobalOptions } from './dynamic/options.ts';
import { eurekaSections } from './eureka/options.ts';
import { discoveryRouteOptions, globalOptions, type selectionOptions } from './options.ts';
import { registryIn } from './providers.ts';
import type { Instance, Registry, WantedService } from './registry.ts';
import { ServiceWatch } from './service-watch.ts';

/** Balancing asks `discoveredHosts`. Only a service that a caller names needs a step, to wait for its first list. */
export const discovery: Policy = {
  name: 'discovery',
  routeOptions: discoveryRouteOptions,
  globalOptions: { ...globalOptions, ...dynamicGlobalOptions },
  sections: eurekaSections,
  prepare(gateway) {
    gateway.once(registryIn);
    return ({ watch }) =>
      watch && {
        run: (exchange, next) =>
          watch.isSettled || exchange.note ? next(exchange) : watch.ready().then(() => next(exchange)),
        describe: () => 'Follows the service from its first request on.',
      };
  },
};

const SELECTED_BY = { ServicePort: 'port', ServiceTags: 'tags', ServiceDatacenter: 'datacenter' } as const;

/** What `registry` reads of a route. */
export function wantedService(
  name: string,
  written: Values<typeof selectionOptions> & { readonly DownstreamScheme?: string },
  { reads, namespace }: Registry,
): WantedService {
  const all = {
    namespace: written.ServiceNamespace ?? namespace,
    scheme: written.DownstreamScheme,
    port: written.ServicePort,
    tags: written.ServiceTags,
    datacenter: written.ServiceDatacenter,
  };
  const read = Object.entries(all).filter(([key]) => reads.includes(key as keyof WantedService));
  return { name, namespace: undefined, ...Object.fromEntries(read) };
}

/** Gives nothing for a route that lists its own hosts. */
export function discoveredHosts(gateway: GatewayContext, route: RouteContext): HostList | undefined {
  const { report, resources } = gateway;
  const own = route.own({ ...discoveryRouteOptions, ...destinationOptions });
  const { serviceName: name } = route;
  const source = name === undefined || route.hosts.length > 0 ? undefined : gateway.once(registryIn);
  for (const [key, part] of Object.entries(SELECTED_BY) as [keyof typeof SELECTED_BY, keyof WantedService][]) {
    if (own[key] !== undefined && !source?.registry.reads.includes(part))
      report.warn(
        'SETTING_INACTIVE',
        report.at(own, key),
        `${key} has no effect: this route uses no registry that reads it.`,
      );
  }
  if (name === undefined || source === undefined) return undefined;
  if (gateway.global(globalOptions).ServiceDiscoveryProvider === undefined) {
    const cause = 'There is no ServiceDiscoveryProvider, which means Consul on localhost:8500.';
    report.warn('PROVIDER_UNDEFINED', report.at(own, 'ServiceName'), cause, 'Add one under GlobalConfiguration.');
  }

  const service = wantedService(name, own, source.registry);
  const secure = own.DownstreamScheme === undefined ? undefined : isSecureScheme(own.DownstreamScheme);
  const identity = [source.registry.identity, service, secure];
  if (gateway.rehearsal !== undefined) {
    const instances = [{ host: 'instance.invalid', port: secure ? 443 : 80 }];
    return new DiscoveredHosts({ instances, trouble: undefined }, name, secure, identity);
  }
  const watch =
    route.watch ??
    resources.keep(['service', source.registry.identity, service], () => new ServiceWatch(source, service));
  return resources.keep(
    ['discovered', identity, route.watch !== undefined],
    () => new DiscoveredHosts(watch, name, secure, identity),
  );
}

class DiscoveredHosts implements HostList {
  readonly identity: unknown;
  readonly description: string;
  private seen: readonly Instance[] | undefined;
  private hosts: readonly WrittenHost[] = [];
  private readonly source: Pick<ServiceWatch, 'instances' | 'trouble'>;
  private readonly secure: boolean | undefined;

  constructor(source: DiscoveredHosts['source'], name: string, secure: boolean | undefined, identity: unknown) {
    this.source = source;
    this.secure = secure;
    this.identity = identity;
    this.description = `the instances of ${quote(name)}`;
  }

  get current(): readonly WrittenHost[] {
    const { instances } = this.source;
    if (instances !== this.seen) {
      this.seen = instances;
      this.hosts = instances.map(({ host, port, secure, weight, version }) =>
        hostAt(inUrl(host), port, this.secure ?? secure, weight, version),
      );
    }
    return this.hosts;
  }

  whyEmpty(): string {
    return `${this.description} are not known: ${this.source.trouble ?? 'the registry lists none'}`;
  }
}
