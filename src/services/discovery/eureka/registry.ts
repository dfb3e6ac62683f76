import type { Clock } from '../../../clock.ts';
import { sleep } from '../../../clock.ts';
import { isSecureScheme } from '../../written-host.ts';
import type { Instance, Listed, Registry } from '../registry.ts';
import { inOrder, jsonIn } from '../registry.ts';
import type { EurekaAddress } from './client.ts';
import { EurekaClient } from './client.ts';

export interface EurekaSettings {
  readonly address: EurekaAddress;
  /** In milliseconds. */
  readonly interval: number;
  readonly onlyUp: boolean;
}

interface Entry {
  readonly host: string;
  readonly plainPort: number | undefined;
  readonly securePort: number | undefined;
  readonly weight: number | undefined;
  readonly version: string | undefined;
}

type ByAddress = ReadonlyMap<string, readonly Entry[]>;

/** Eureka has no watch. As in Steeltoe, one fetch of the whole registry serves every service. */
export function eurekaRegistry(settings: EurekaSettings, clock: Clock): Registry {
  const client = new EurekaClient(settings.address);
  let latest: { readonly result: Promise<ByAddress>; until: number } | undefined;

  function fetchAll(): NonNullable<typeof latest> {
    if (latest !== undefined && clock.now() < latest.until) return latest;
    const result = client.call('apps', {}, (answer) => indexOf(jsonIn(answer), settings.onlyUp));
    const fetch = { result, until: Infinity };
    const keepFor = (time: number) => (): void => {
      fetch.until = clock.now() + time;
    };
    result.then(keepFor(settings.interval), keepFor(Math.min(settings.interval, 1000)));
    latest = fetch;
    return fetch;
  }

  return {
    identity: ['eureka', settings],
    reads: ['scheme'],
    async *watch({ name, scheme }, signal) {
      while (!signal.aborted) {
        const fetch = fetchAll();
        const entries = (await fetch.result).get(name.toLowerCase()) ?? [];
        yield inOrder(entries.flatMap((entry) => instanceOf(entry, scheme)));
        await sleep(clock, Math.max(1, fetch.until - clock.now()), signal);
      }
    },
  };
}

/** The route's scheme chooses the port. Ocelot would talk plain text to the secure one. */
function instanceOf({ plainPort, securePort, ...rest }: Entry, scheme: string | undefined): Instance | [] {
  const secure = scheme === undefined ? securePort !== undefined : isSecureScheme(scheme);
  const port = secure ? (securePort ?? plainPort) : plainPort;
  return port === undefined ? [] : { ...rest, port, secure };
}

/** By virtual address, in lower case. A list of one may come as that one. */
function indexOf(answer: Listed, onlyUp: boolean): ByAddress {
  if (typeof answer?.applications !== 'object') throw new Error('its answer has no applications');
  const byAddress = new Map<string, Entry[]>();
  const portOf = (port: Listed): number | undefined =>
    String(port?.['@enabled']) === 'true' ? Number(port.$) : undefined;
  for (const instance of [answer.applications.application ?? []].flat().flatMap((app) => app?.instance ?? [])) {
    const override = instance.overriddenStatus ?? instance.overriddenstatus ?? 'UNKNOWN';
    if (onlyUp && (override === 'UNKNOWN' ? instance.status : override) !== 'UP') continue;
    const { weight, version } = instance.metadata ?? {};
    const entry = {
      host: instance.hostName,
      plainPort: portOf(instance.port),
      securePort: portOf(instance.securePort),
      weight: /^\d{1,6}$/.test(weight) ? Number(weight) : undefined,
      version: version === undefined ? undefined : String(version),
    };
    const names = `${instance.vipAddress ?? ''},${instance.secureVipAddress ?? ''}`.toLowerCase().split(',');
    for (const name of new Set(names.map((written) => written.trim()))) {
      const others = byAddress.get(name);
      if (others === undefined) byAddress.set(name, [entry]);
      else others.push(entry);
    }
  }
  return byAddress;
}
