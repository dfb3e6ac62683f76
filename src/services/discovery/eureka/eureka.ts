import { isIP } from 'node:net';
import { readAuthorities } from '../../../config/certificates.ts';
import type { Resolved } from '../../../config/options/option.ts';
import { resolve } from '../../../config/options/option.ts';
import type { Report } from '../../../config/report.ts';
import { member } from '../../../config/source/tree.ts';
import type { GatewayContext } from '../../../gateway/policy.ts';
import type { ProviderSettings } from '../options.ts';
import { originOf, pollingIntervalOf } from '../options.ts';
import type { OwnListener } from '../own-registration.ts';
import { OwnRegistration } from '../own-registration.ts';
import type { Registrar } from '../registration.ts';
import { ownAddress, REGISTRATION_TIMEOUT } from '../registration.ts';
import type { Registry } from '../registry.ts';
import type { EurekaAddress } from './client.ts';
import { EurekaClient } from './client.ts';
import { clientOptions, eurekaSections, instanceOptions } from './options.ts';
import { eurekaRegistry } from './registry.ts';

/** Reads Eureka's settings from Steeltoe's section and from the provider. */
export function openEureka(provider: ProviderSettings, gateway: GatewayContext): Registry {
  const { report, clock } = gateway;
  const { Eureka: written } = gateway.sections(eurekaSections);
  const client = resolve(clientOptions, [written?.Client], report);
  const address: EurekaAddress = {
    urls: urlsOf(client, provider, report),
    authorities: readAuthorities(provider, 'CertificateAuthority', gateway),
    verifies: client.ValidateCertificates,
  };
  if (client.ShouldRegisterWithEureka && (written ?? provider.Registration) !== undefined)
    register(address, provider, gateway);
  if (!client.ShouldFetchRegistry) {
    const cause = 'With ShouldFetchRegistry off, no route finds an instance in Eureka.';
    report.warn('VALUE_DOUBTFUL', report.at(client, 'ShouldFetchRegistry'), cause);
    return {
      identity: 'none',
      reads: [],
      hint: 'ShouldFetchRegistry is off',
      watch: async function* () {
        yield [];
      },
    };
  }
  const seconds = client.RegistryFetchIntervalSeconds;
  const interval = seconds === undefined ? pollingIntervalOf(provider, 30_000) : seconds * 1000;
  return eurekaRegistry({ address, interval, onlyUp: client.ShouldFilterOnlyUpInstances }, clock);
}

/** The name under which the gateway registers. */
export function eurekaNameOf(gateway: GatewayContext, provider: ProviderSettings): string {
  const spring = member(member(member(gateway.configuration.tree, 'spring'), 'application'), 'name');
  const written = provider.Registration?.Name ?? gateway.sections(eurekaSections).Eureka?.Instance?.AppName;
  return written ?? (spring?.kind === 'scalar' ? spring.text : 'margay');
}

function urlsOf(client: Resolved<typeof clientOptions>, provider: ProviderSettings, report: Report): string[] {
  const { ServiceUrl } = client;
  const written =
    (typeof ServiceUrl === 'string' ? ServiceUrl : ServiceUrl?.DefaultZone) ??
    `${originOf(provider, 'http', 8761, report)}/eureka`;
  const urls = written.split(',').map((url) => url.trim().replace(/\/*$/, '/'));
  if (urls.every((url) => /^https?:\/\//.test(url) && URL.canParse(url))) return urls;
  const remedy = 'Write it as "http://localhost:8761/eureka/".';
  return (
    report.error('VALUE_INVALID', report.at(client, 'ServiceUrl'), 'ServiceUrl is not a list of URLs.', remedy) ?? []
  );
}

function register(address: EurekaAddress, provider: ProviderSettings, gateway: GatewayContext): void {
  const instance = resolve(instanceOptions, [gateway.sections(eurekaSections).Eureka?.Instance], gateway.report);
  const { Registration: own = {} } = provider;
  const name = eurekaNameOf(gateway, provider);
  const given = { host: own.Address ?? instance.IpAddress, port: own.Port ?? instance.Port };
  const interval = own.Interval ?? instance.LeaseRenewalIntervalInSeconds;

  function registrarFor({ host, port, isSecure }: OwnListener): Registrar {
    const client = new EurekaClient(address);
    const hostName = instance.PreferIpAddress ? host : (own.Address ?? instance.HostName ?? host);
    const instanceId = own.Id ?? instance.InstanceId ?? `${hostName}:${name}:${port}`;
    const app = `apps/${encodeURIComponent(name.toUpperCase())}`;
    const send = (method: string, path: string, body?: object): Promise<void> =>
      client.call(path, { method, body: body && JSON.stringify(body), timeout: REGISTRATION_TIMEOUT }, ({ status }) => {
        if (status >= 300) throw new Error(`Eureka answered ${status}`);
      });
    const entry = {
      instanceId,
      app: name.toUpperCase(),
      hostName,
      ipAddr: isIP(host) ? host : ownAddress(),
      status: 'UP',
      port: { $: port, '@enabled': String(!isSecure) },
      securePort: { $: port, '@enabled': String(isSecure) },
      vipAddress: name,
      secureVipAddress: name,
      metadata: own.Meta ?? instance.MetadataMap,
      dataCenterInfo: { '@class': 'com.netflix.appinfo.InstanceInfo$DefaultDataCenterInfo', name: 'MyOwn' },
      leaseInfo: { renewalIntervalInSecs: interval, durationInSecs: instance.LeaseExpirationDurationInSeconds },
    };
    return {
      interval: interval * 1000,
      register: () => send('POST', app, { instance: entry }),
      renew: () => send('PUT', `${app}/${encodeURIComponent(instanceId)}`),
      deregister: () => send('DELETE', `${app}/${encodeURIComponent(instanceId)}`),
    };
  }
  gateway.resources.keep(
    ['registration', address, name, instance, own],
    () => new OwnRegistration(given, registrarFor, gateway),
  );
}
