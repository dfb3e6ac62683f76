import { readFileSync } from 'node:fs';
import { sleep } from '../../../clock.ts';
import { readAuthorities } from '../../../config/certificates.ts';
import { namedPath } from '../../../config/named-file.ts';
import type { GatewayContext } from '../../../gateway/policy.ts';
import { inUrl } from '../../service-host.ts';
import type { ProviderSettings } from '../options.ts';
import { originOf, pollingIntervalOf } from '../options.ts';
import type { Instance, Listed, Registry, WantedService } from '../registry.ts';
import { inOrder } from '../registry.ts';
import type { KubernetesAddress } from './api.ts';
import { KubernetesApi, KubernetesRefusal } from './api.ts';
import type { EndpointKind } from './endpoints.ts';
import { ENDPOINTS, podsIn, SLICES } from './endpoints.ts';

const SERVICE_ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';
/** A stream that ends at once must not make the loop spin. */
const LEAST_INTERVAL = 1000;
const GONE = 410;
const LABEL = /^[a-z0-9]([a-z0-9-]{0,251}[a-z0-9])?$/;

/** As in Ocelot, a pod uses its service account, whatever address the provider names. */
export function openKubernetes(provider: ProviderSettings, gateway: GatewayContext): Registry {
  const { report, clock, variables } = gateway;
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port = '443' } = variables;
  const ownTokenFile = host ? `${SERVICE_ACCOUNT}/token` : undefined;
  const address: KubernetesAddress = {
    origin: host ? `https://${inUrl(host)}:${port}` : originOf(provider, 'https', 443, report),
    token: provider.Token,
    tokenFile:
      provider.TokenFile === undefined
        ? ownTokenFile
        : namedPath(provider.TokenFile, 'TokenFile', report.at(provider, 'TokenFile'), gateway),
    authorities: readAuthorities(provider, 'CertificateAuthority', gateway),
    authoritiesFile: host ? `${SERVICE_ACCOUNT}/ca.crt` : undefined,
  };
  const namespace = provider.Namespace ?? ((host && podNamespace()) || 'default');
  const pollingInterval = provider.Type === 'PollKube' ? pollingIntervalOf(provider) : undefined;
  const api = new KubernetesApi(address, clock);

  /** A role written for Ocelot grants only Endpoints, and a cluster before 1.21 has only those. */
  async function list(
    service: WantedService,
    signal: AbortSignal,
  ): Promise<{ kind: EndpointKind; target: string; listed: Listed }> {
    const listAs = async (kind: EndpointKind): ReturnType<typeof list> => {
      const target = kind.targetOf(service.namespace as string, service.name);
      return { kind, target, listed: await api.list(target, signal) };
    };
    return listAs(SLICES).catch((error) => {
      if (error instanceof KubernetesRefusal && [403, 404].includes(error.status)) return listAs(ENDPOINTS);
      throw error;
    });
  }

  /** Ends when its version is too old to resume from. */
  async function* listAndWatch(service: WantedService, signal: AbortSignal): AsyncGenerator<Instance[]> {
    const { kind, target, listed } = await list(service, signal);
    const byObject = new Map<string, Instance[]>(
      (listed.items ?? []).map((item: Listed) => [item.metadata.name, podsIn(item, kind, service)]),
    );
    const all = (): Instance[] => inOrder([...byObject.values()].flat());
    yield all();
    for (let version: string = listed.metadata.resourceVersion; pollingInterval === undefined; ) {
      const earliestNext = clock.now() + LEAST_INTERVAL;
      for await (const { type, object } of api.watch(target, version, signal)) {
        if (type === 'ERROR') throw new KubernetesRefusal(Number(object?.code));
        version = object.metadata.resourceVersion;
        if (type === 'BOOKMARK') continue;
        if (type === 'DELETED') byObject.delete(object.metadata.name);
        else byObject.set(object.metadata.name, podsIn(object, kind, service));
        yield all();
      }
      if (clock.now() < earliestNext) await sleep(clock, earliestNext - clock.now(), signal);
    }
  }

  return {
    identity: ['kubernetes', address, namespace, pollingInterval],
    reads: ['namespace', 'scheme', 'port'],
    namespace,
    async *watch(wanted, signal) {
      const service = { ...wanted, name: wanted.name.toLowerCase(), namespace: wanted.namespace?.toLowerCase() };
      // Anything else could add to the selector or the path.
      if (![service.name, service.namespace].every((name) => LABEL.test(name ?? ''))) return yield [];
      while (!signal.aborted) {
        let pause = pollingInterval ?? LEAST_INTERVAL;
        try {
          yield* listAndWatch(service, signal);
        } catch (error) {
          if (!(error instanceof KubernetesRefusal) || error.status !== GONE) throw error;
          pause = LEAST_INTERVAL / 4;
        }
        await sleep(clock, pause, signal);
      }
    },
  };
}

function podNamespace(): string | undefined {
  try {
    return readFileSync(`${SERVICE_ACCOUNT}/namespace`, 'utf8').trim();
  } catch {
    return undefined;
  }
}
