import { list, map, section } from '../../config/options/containers.ts';
import type { Resolved } from '../../config/options/option.ts';
import { resolve } from '../../config/options/option.ts';
import { flag, InvalidValue, integer, integerIn, scalar, text } from '../../config/options/scalars.ts';
import type { Report } from '../../config/report.ts';
import { HOST } from '../../gateway/client-request.ts';
import type { GatewayContext } from '../../gateway/policy.ts';
import { joinWords, quote } from '../../text.ts';
import { inUrl } from '../service-host.ts';

export const PROVIDERS = ['Consul', 'PollConsul', 'Eureka', 'Kube', 'PollKube', 'WatchKube', 'ServiceFabric', 'Dns'];
const OLD_NAMES = /^(kubernetes|(kubernetes|consul|eureka)ServiceDiscoveryProvider)$/i;

const providerType = scalar('text', { anyOf: [{ enum: PROVIDERS }, { type: 'string' }] }, (written) => {
  const name = written.trim();
  const usual = OLD_NAMES.test(name) ? name.replace(/ServiceDiscoveryProvider/i, '').replace(/rnetes/i, '') : name;
  return PROVIDERS.find((known) => known.toLowerCase() === usual.toLowerCase()) ?? name;
});

/** What narrows a service's instances. */
export const selectionOptions = {
  ServiceNamespace: text("The service's namespace, in place of the provider's."),
  ServicePort: text(
    "In Kubernetes, the port's name or number; unset, it is the one named like `DownstreamScheme`, else the first. In DNS, a number for A and AAAA records, or the name of an SRV port.",
  ),
  ServiceTags: list(text("Consul tags that an instance must all have, in place of the provider's.")),
  ServiceDatacenter: text("The Consul datacenter, in place of the provider's."),
};

export const discoveryRouteOptions = {
  ServiceName: text('The name under which a registry knows the service.'),
  ...selectionOptions,
  UseServiceDiscovery: flag(
    'From Ocelot 10 and earlier: `false` makes the route use its hosts although it has a `ServiceName`.',
  ),
};

const registrationOptions = {
  Name: text('The name to register under: `margay` unless set.'),
  Id: text('Unset, it is made of the name, the address and the port.'),
  Address: text("Where others reach the gateway. Unset, it is its first listener's address, or the machine's."),
  Port: integerIn(1, 65_535)("Unset, it is its first listener's."),
  Tags: list(text('Its tags, in Consul.')),
  Meta: map(text('Free data about it.')),
  Interval: integerIn(1, 3600)('Seconds between two reports: 10 to Consul, 30 to Eureka.'),
};

export const providerOptions = {
  Type: providerType(`${joinWords(PROVIDERS, 'or')}, or a plugin's provider.`, {
    default: 'Consul',
    formerly: ['Provider'],
  }),
  Scheme: text("The registry's scheme: `http` unless set, and `https` for Kubernetes."),
  Host: text("The registry's host: `localhost` unless set. For `Dns`, a name server's address."),
  Port: integer("The registry's port. Unset or 0, it is that registry's usual one."),
  Token: text('A credential for Consul or Kubernetes.'),
  TokenFile: text(
    "A file with the token for Kubernetes, which is read again as it rotates. In a pod it is the service account's.",
  ),
  CertificateAuthority: text("The authorities of the registry's certificate: a PEM or DER file, or PEM text."),
  Namespace: text("The services' namespace. In a pod it is the pod's, unless set."),
  UseNamespaces: flag('Send namespaces to Consul, which only its Enterprise edition takes.', { default: false }),
  Datacenter: text("The Consul datacenter, if not the agent's own."),
  Tags: list(text('Consul tags that an instance must all have.')),
  PollingInterval: integer(
    'Milliseconds between two looks, where the registry is polled: 5,000 if unset or 0, and at least 100.',
  ),
  ConfigurationKey: text('The Consul key that holds the routes. See `Storage.Routes`.'),
  Registration: section('Registers the gateway itself with Consul or Eureka.', registrationOptions),
};

export type ProviderSettings = Resolved<typeof providerOptions>;

const address = scalar('host and port', { type: 'string' }, (written) => {
  if (HOST.test(written.trim()) && /:\d+$/.test(written.trim())) return written.trim().toLowerCase();
  throw new InvalidValue(`${quote(written)} is not a host and port.`, 'Write it as "10.0.0.7:8080".');
});

export const globalOptions = {
  ServiceDiscoveryProvider: section('The registry in which services are found.', providerOptions),
  HostsOutOfService: list(address('Hosts that get no new requests, on any route.')),
};

export function providerIn(gateway: GatewayContext): ProviderSettings {
  return resolve(providerOptions, [gateway.global(globalOptions).ServiceDiscoveryProvider], gateway.report);
}

export function usesDiscovery(
  route: { ServiceName?: string; UseServiceDiscovery?: boolean },
  listsHosts: boolean,
): boolean {
  return route.ServiceName !== undefined && !(route.UseServiceDiscovery === false && listsHosts);
}

export function pollingIntervalOf({ PollingInterval = 0 }: ProviderSettings, usual = 5000): number {
  return PollingInterval > 0 ? Math.max(PollingInterval, 100) : usual;
}

/** `Host` may be a whole origin, as some files write it. */
export function originOf(provider: ProviderSettings, usualScheme: string, usualPort: number, report: Report): string {
  const { Scheme = usualScheme, Host = 'localhost', Port } = provider;
  const written = Host.includes('://') ? Host.trim() : `${Scheme.trim()}://${inUrl(Host.trim())}`;
  const url = URL.canParse(written) ? new URL(written) : undefined;
  const port = url?.port || Port || usualPort;
  if (
    url !== undefined &&
    /^https?:$/.test(url.protocol) &&
    Number(port) > 0 &&
    Number(port) < 65_536 &&
    HOST.test(url.host)
  )
    return `${url.protocol}//${url.hostname}:${port}`;
  const code = /\{.+\}|<.+>|^\$|^%|^__/.test(Host) ? 'VARIABLE_UNDEFINED' : 'VALUE_INVALID';
  report.error(code, report.at(provider, 'Host'), "Scheme, Host and Port do not make the registry's address.");
  return 'http://registry.invalid';
}
