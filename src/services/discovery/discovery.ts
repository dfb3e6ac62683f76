import { isIPv6 } from 'node:net';
import { resolve } from '../../config/options/option.ts';
import type { Node } from '../../config/source/tree.ts';
import { asksForSomething } from '../../config/source/tree.ts';
import { destinationOptions } from '../../gateway/options.ts';
import type { GatewayContext, Policy, RouteContext } from '../../gateway/policy.ts';
import { pluginRegistry } from '../../plugins/adapters.ts';
import { quote } from '../../text.ts';
import type { HostList } from '../host-list.ts';
import type { WrittenHost } from '../written-host.ts';
import { hostAt, isSecureScheme } from '../written-host.ts';
import { discoveryRouteOptions, globalOptions, NO_DISCOVERY, PROVIDERS, providerOptions } from './options.ts';
import type { Instance, Registry } from './registry.ts';
import { ServiceWatch } from './service-watch.ts';

/** It has no step of its own: balancing asks `discoveredHosts`. */
export const discovery: Policy = {
  name: 'discovery',
  routeOptions: discoveryRouteOptions,
  globalOptions,
  prepare(gateway) {
    gateway.once(registryIn);
    return () => undefined;
  },
};

function registryIn(gateway: GatewayContext): Registry | undefined {
  const { report, plugins } = gateway;
  const written = gateway.global(globalOptions).ServiceDiscoveryProvider;
  if (written === undefined) return undefined;
  const provider = resolve(providerOptions, [written], report);
  if (PROVIDERS.includes(provider.Type)) {
    const place = report.at(written) as Node;
    if (asksForSomething(place))
      report.warn('SETTING_INACTIVE', place, `ServiceDiscoveryProvider has no effect: ${NO_DISCOVERY}.`);
    return undefined;
  }
  const extension = plugins.require('discoveryProviders', provider.Type, report.at(written, 'Type'), PROVIDERS);
  return extension && pluginRegistry(extension, provider, gateway.clock);
}

/** Gives nothing for a route that lists its own hosts. */
export function discoveredHosts(gateway: GatewayContext, route: RouteContext): HostList | undefined {
  const { report, resources, clock, log } = gateway;
  const own = route.own({ ...discoveryRouteOptions, ...destinationOptions });
  const { ServiceName: name, DownstreamScheme: scheme } = own;
  if (name === undefined || route.hosts.length > 0) return undefined;
  const provider = gateway.global(globalOptions).ServiceDiscoveryProvider;
  const registry = gateway.once(registryIn);
  if (registry === undefined) {
    const place = report.at(own, 'ServiceName');
    report.warn(
      'SETTING_INACTIVE',
      place,
      `ServiceName has no effect: ${NO_DISCOVERY}, so this route answers 503.`,
      'List DownstreamHostAndPorts in its place.',
    );
    if (provider === undefined)
      report.warn(
        'PROVIDER_UNDEFINED',
        place,
        'There is no ServiceDiscoveryProvider, which means Consul on localhost:8500.',
        'Add one under GlobalConfiguration.',
      );
    return undefined;
  }

  const service = { name, namespace: own.ServiceNamespace ?? provider?.Namespace };
  const watch = resources.keep(
    ['service', registry.identity, service],
    () => new ServiceWatch(registry, service, clock, log),
  );
  const secure = scheme === undefined ? undefined : isSecureScheme(scheme);
  const identity = [registry.identity, service, secure];
  if (gateway.rehearsal !== undefined)
    return new DiscoveredHosts(
      { instances: [{ host: 'instance.invalid', port: secure ? 443 : 80 }], trouble: undefined },
      name,
      secure,
      identity,
    );
  return resources.keep(['discovered', identity], () => new DiscoveredHosts(watch, name, secure, identity));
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
        hostAt(isIPv6(host) ? `[${host}]` : host, port, this.secure ?? secure, weight, version),
      );
    }
    return this.hosts;
  }

  whyEmpty(): string {
    return `${this.description} are not known: ${this.source.trouble ?? 'the registry lists none'}`;
  }
}
