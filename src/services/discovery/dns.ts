import { isIP } from 'node:net';
import { sleep } from '../../clock.ts';
import type { GatewayContext } from '../../gateway/policy.ts';
import { inUrl } from '../service-host.ts';
import { isSecureScheme } from '../written-host.ts';
import type { ProviderSettings } from './options.ts';
import { pollingIntervalOf } from './options.ts';
import type { Instance, Registry, WantedService } from './registry.ts';
import { inOrder } from './registry.ts';

const NO_SUCH_NAME = ['ENOTFOUND', 'ENODATA'];

/** Polls A and AAAA records, or SRV records. Without a `Host` it asks as the system does, with its search domains. */
export function openDns(provider: ProviderSettings, { report, clock }: GatewayContext): Registry {
  const { Host: host, Port: port } = provider;
  if (host !== undefined && isIP(host) === 0)
    report.error(
      'VALUE_INVALID',
      report.at(provider, 'Host'),
      "A name server's Host must be an IP address.",
      "Leave it out to use the system's.",
    );
  const server = host !== undefined && isIP(host) !== 0 ? `${inUrl(host)}:${port || 53}` : undefined;
  const interval = pollingIntervalOf(provider);
  const { Resolver, lookup } = process.getBuiltinModule('node:dns/promises');
  const resolver = new Resolver({ timeout: 2000, tries: 2 });
  if (server !== undefined) resolver.setServers([server]);

  const orNone = <Found>(asking: Promise<Found[]>): Promise<Found[]> =>
    asking.catch((error: NodeJS.ErrnoException) => {
      if (NO_SUCH_NAME.includes(error.code ?? '')) return [];
      throw error;
    });

  async function addressesOf(name: string): Promise<string[]> {
    if (server === undefined) return (await orNone(lookup(name, { all: true }))).map(({ address }) => address);
    return (await Promise.all([orNone(resolver.resolve4(name)), orNone(resolver.resolve6(name))])).flat();
  }

  async function find({ name, port: wanted, scheme }: WantedService): Promise<Instance[]> {
    const isNumber = /^\d+$/.test(wanted ?? '');
    if (isNumber || (wanted === undefined && !name.startsWith('_'))) {
      const port = isNumber ? Number(wanted) : isSecureScheme(scheme ?? '') ? 443 : 80;
      return (await addressesOf(name)).map((host) => ({ host, port }));
    }
    const records = await orNone(resolver.resolveSrv(wanted === undefined ? name : `_${wanted}._tcp.${name}`));
    const first = Math.min(...records.map(({ priority }) => priority));
    const chosen = records.filter(({ priority, name: target }) => priority === first && target !== '');
    const isWeighted = chosen.some(({ weight }) => weight > 0);
    const found = chosen.map(async ({ name: target, port, weight }) =>
      (await addressesOf(target)).map((host) => ({ host, port, weight: isWeighted ? weight : 1 })),
    );
    return (await Promise.all(found)).flat();
  }

  return {
    identity: ['dns', server, interval],
    reads: ['scheme', 'port'],
    async *watch(service, signal) {
      while (!signal.aborted) {
        yield inOrder(await find(service));
        await sleep(clock, interval, signal);
      }
    },
  };
}
