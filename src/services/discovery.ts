import { section } from '../config/options/containers.ts';
import { flag, InvalidValue, integer, scalar, text } from '../config/options/scalars.ts';
import type { Policy } from '../gateway/policy.ts';
import { joinWords, quote } from '../text.ts';

export const NO_DISCOVERY = 'service discovery is not supported yet';

const PROVIDERS = ['Consul', 'PollConsul', 'Eureka', 'Kube', 'Kubernetes', 'PollKube', 'WatchKube', 'ServiceFabric'];

const providerType = scalar('text', { anyOf: [{ enum: PROVIDERS }, { type: 'string' }] }, (written) => {
  const type = PROVIDERS.find((name) => name.toLowerCase() === written.trim().toLowerCase());
  if (type !== undefined) return type;
  throw new InvalidValue(
    `no discovery provider is called ${quote(written)}.`,
    `Ocelot's own are ${joinWords(PROVIDERS)}.`,
    'EXTENSION_UNDEFINED',
  );
});

export const discoveryRouteOptions = {
  ServiceName: text(
    'The name under which a registry knows the service. Discovery is not supported yet, so the route warns and answers 503.',
  ),
  ServiceNamespace: text("The service's Kubernetes namespace.", { inactive: NO_DISCOVERY }),
  UseServiceDiscovery: flag(
    'From Ocelot 10 and earlier: `false` makes the route use its hosts although it has a `ServiceName`.',
  ),
};

const globalOptions = {
  ServiceDiscoveryProvider: section(
    'The registry in which services are found.',
    {
      Type: providerType(`${joinWords(PROVIDERS, 'or')}.`, { default: 'Consul', formerly: ['Provider'] }),
      Scheme: text("The registry's scheme.", { default: 'http' }),
      Host: text("The registry's host.", { default: 'localhost' }),
      Port: integer("The registry's port."),
      Token: text('A credential for the registry.'),
      Namespace: text('The Kubernetes namespace.'),
      PollingInterval: integer('Milliseconds between two looks at the registry.'),
      ConfigurationKey: text('The Consul key that holds the configuration.'),
    },
    { inactive: NO_DISCOVERY },
  ),
};

export function usesDiscovery(
  route: { ServiceName?: string; UseServiceDiscovery?: boolean },
  listsHosts: boolean,
): boolean {
  return route.ServiceName !== undefined && !(route.UseServiceDiscovery === false && listsHosts);
}

export const discovery: Policy = {
  name: 'discovery',
  routeOptions: discoveryRouteOptions,
  globalOptions,
  prepare(gateway) {
    const { report } = gateway;
    const provider = gateway.global(globalOptions).ServiceDiscoveryProvider;

    return (route) => {
      const own = route.own(discoveryRouteOptions);
      if (own.ServiceName === undefined || route.hosts.length > 0) return undefined;
      const place = report.at(own, 'ServiceName');
      report.warn(
        'SETTING_INACTIVE',
        place,
        `ServiceName has no effect: ${NO_DISCOVERY}, so this route answers 503.`,
        'List DownstreamHostAndPorts in its place.',
      );
      if (provider === undefined) {
        report.warn(
          'PROVIDER_UNDEFINED',
          place,
          'There is no ServiceDiscoveryProvider, which means Consul on localhost:8500.',
          'Add one under GlobalConfiguration.',
        );
      }
      return undefined;
    };
  },
};
