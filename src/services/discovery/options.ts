import { section } from '../../config/options/containers.ts';
import type { Resolved } from '../../config/options/option.ts';
import { flag, integer, scalar, text } from '../../config/options/scalars.ts';
import { joinWords } from '../../text.ts';

export const NO_DISCOVERY = "Ocelot's own registries are not supported yet";

export const PROVIDERS = [
  'Consul',
  'PollConsul',
  'Eureka',
  'Kube',
  'Kubernetes',
  'PollKube',
  'WatchKube',
  'ServiceFabric',
];

const providerType = scalar(
  'text',
  { anyOf: [{ enum: PROVIDERS }, { type: 'string' }] },
  (written) => PROVIDERS.find((name) => name.toLowerCase() === written.trim().toLowerCase()) ?? written.trim(),
);

export const discoveryRouteOptions = {
  ServiceName: text('The name under which a registry knows the service.'),
  ServiceNamespace: text("The service's namespace, in place of the provider's."),
  UseServiceDiscovery: flag(
    'From Ocelot 10 and earlier: `false` makes the route use its hosts although it has a `ServiceName`.',
  ),
};

export const providerOptions = {
  Type: providerType(`A plugin's provider. ${joinWords(PROVIDERS)} are known, and not supported yet.`, {
    default: 'Consul',
    formerly: ['Provider'],
  }),
  Scheme: text("The registry's scheme.", { default: 'http' }),
  Host: text("The registry's host.", { default: 'localhost' }),
  Port: integer("The registry's port."),
  Token: text('A credential for the registry.'),
  Namespace: text("The services' namespace."),
  PollingInterval: integer('Milliseconds between two looks at the registry: 5,000 if unset or 0, and at least 100.'),
  ConfigurationKey: text('The Consul key that holds the configuration.'),
};

export type ProviderSettings = Resolved<typeof providerOptions>;

export const globalOptions = {
  ServiceDiscoveryProvider: section('The registry in which services are found.', providerOptions),
};

export function usesDiscovery(
  route: { ServiceName?: string; UseServiceDiscovery?: boolean },
  listsHosts: boolean,
): boolean {
  return route.ServiceName !== undefined && !(route.UseServiceDiscovery === false && listsHosts);
}

export function pollingIntervalOf({ PollingInterval = 0 }: ProviderSettings): number {
  return PollingInterval > 0 ? Math.max(PollingInterval, 100) : 5000;
}
