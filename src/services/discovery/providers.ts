import { readAuthorities } from '../../config/certificates.ts';
import type { GatewayContext } from '../../gateway/policy.ts';
import { Outage } from '../../outage.ts';
import { pluginRegistry } from '../../plugins/adapters.ts';
import { quote } from '../../text.ts';
import type { ConsulAddress } from './consul/client.ts';
import { ConsulClient } from './consul/client.ts';
import { consulRegistrar } from './consul/registrar.ts';
import { consulRegistry } from './consul/registry.ts';
import { openDns } from './dns.ts';
import { openEureka } from './eureka/eureka.ts';
import { eurekaSections } from './eureka/options.ts';
import { openKubernetes } from './kubernetes/registry.ts';
import type { ProviderSettings } from './options.ts';
import { originOf, PROVIDERS, pollingIntervalOf, providerIn } from './options.ts';
import type { OwnListener } from './own-registration.ts';
import { OwnRegistration } from './own-registration.ts';
import type { Registrar } from './registration.ts';
import type { Registry } from './registry.ts';
import type { OpenRegistry } from './service-watch.ts';

type Open = (provider: ProviderSettings, gateway: GatewayContext) => Registry;

const OPENERS: Readonly<Record<string, Open>> = {
  Consul: openConsul,
  PollConsul: openConsul,
  Eureka: openEureka,
  Kube: openKubernetes,
  PollKube: openKubernetes,
  WatchKube: openKubernetes,
  Dns: openDns,
};

/** Settings that only some providers read. Ocelot's own keys are left out: files carry those from provider to provider. */
const READ_BY: Readonly<Partial<Record<keyof ProviderSettings, RegExp>>> = {
  TokenFile: /Kube/,
  CertificateAuthority: /Consul|Eureka|Kube/,
  UseNamespaces: /Consul/,
  Datacenter: /Consul/,
  Tags: /Consul/,
  ConfigurationKey: /Consul/,
  Registration: /Consul|Eureka/,
};

/** Gives nothing for Service Fabric, which looks nothing up, and for a provider that nothing defines. */
export function registryIn(gateway: GatewayContext): OpenRegistry | undefined {
  const { report, plugins, resources, clock, log } = gateway;
  const provider = gateway.once(providerIn);
  const { Type } = provider;
  for (const [key, readers] of Object.entries(READ_BY) as [keyof ProviderSettings, RegExp][]) {
    if (provider[key] && !(PROVIDERS.includes(Type) && readers.test(Type)))
      report.warn(
        'SETTING_INACTIVE',
        report.at(provider, key),
        `${key} has no effect with the provider ${quote(Type)}.`,
      );
  }
  const { Eureka } = gateway.sections(eurekaSections);
  if (Eureka !== undefined && Type !== 'Eureka')
    report.warn(
      'SETTING_INACTIVE',
      report.at(Eureka),
      "This section has no effect, since the provider's Type is not Eureka.",
    );
  if (Type === 'ServiceFabric') return undefined;

  const extension = PROVIDERS.includes(Type)
    ? undefined
    : plugins.require('discoveryProviders', Type, report.at(provider, 'Type'), PROVIDERS);
  const registry = PROVIDERS.includes(Type)
    ? OPENERS[Type]?.(provider, gateway)
    : extension && pluginRegistry(extension, provider, clock);
  if (registry === undefined) return undefined;
  return resources.keep(['registry', registry.identity], () => ({
    registry,
    clock,
    outage: new Outage(log, 'The registry cannot be read; its last lists stay in use', 'The registry answers again'),
  }));
}

export function consulAddressIn(gateway: GatewayContext): ConsulAddress {
  const provider = gateway.once(providerIn);
  return {
    origin: originOf(provider, 'http', 8500, gateway.report),
    token: provider.Token,
    authorities: readAuthorities(provider, 'CertificateAuthority', gateway),
    datacenter: provider.Datacenter,
    namespace: provider.UseNamespaces ? provider.Namespace : undefined,
  };
}

function openConsul(provider: ProviderSettings, gateway: GatewayContext): Registry {
  const address = gateway.once(consulAddressIn);
  const { Registration: own, Tags: tags, UseNamespaces: usesNamespaces } = provider;
  if (own !== undefined) {
    const { Name: name = 'margay', Id: id, Interval: interval = 10 } = own;
    const entry = { name, id, interval, tags: own.Tags, meta: own.Meta, health: undefined };
    const registrarFor = ({ host, port }: OwnListener): Registrar =>
      consulRegistrar(new ConsulClient(address), { ...entry, address: host, port });
    gateway.resources.keep(
      ['registration', address, own],
      () => new OwnRegistration({ host: own.Address, port: own.Port }, registrarFor, gateway),
    );
  }
  const polling = { onlyPolls: provider.Type === 'PollConsul', pollingInterval: pollingIntervalOf(provider) };
  return consulRegistry({ address, tags, usesNamespaces, ...polling, processes: gateway.crew.size }, gateway.clock);
}
