import { sleep, systemClock } from '../../../clock.ts';
import type { Registrar } from '../registration.ts';
import { REGISTRATION_TIMEOUT } from '../registration.ts';
import type { ConsulClient } from './client.ts';

export interface ConsulEntry {
  readonly name: string;
  readonly id: string | undefined;
  readonly address: string;
  readonly port: number;
  readonly tags: readonly string[] | undefined;
  readonly meta: Readonly<Record<string, string>> | undefined;
  readonly weight?: number | undefined;
  /** Seconds between two reports, and between two of Consul's own probes. */
  readonly interval: number;
  /** An address for Consul to probe, or what says whether this process is well. */
  readonly health: string | (() => boolean | Promise<boolean>) | undefined;
}

/** It always reports in by a TTL check, which is also how it learns that the agent has forgotten it. */
export function consulRegistrar(client: ConsulClient, entry: ConsulEntry): Registrar {
  const { name, address, port, interval, health, weight, id = `${name}-${address}-${port}` } = entry;
  const checkId = `service:${id}:ttl`;

  async function put(path: string, body?: object, query?: Record<string, string>): Promise<void> {
    const options = { method: 'PUT', body: body && JSON.stringify(body), timeout: REGISTRATION_TIMEOUT };
    const { status } = await client.call(`agent/${path}`, query, options);
    if (status !== 200)
      throw new Error(`Consul answered ${status}${status === 403 ? '; its token needs service:write' : ''}`);
  }

  async function isWell(): Promise<boolean> {
    if (typeof health !== 'function') return true;
    const late = sleep(systemClock, REGISTRATION_TIMEOUT).then(() => false);
    return (await Promise.race([(async () => health())().catch(() => false), late])) === true;
  }

  return {
    interval: interval * 1000,
    async register() {
      const report = {
        CheckID: checkId,
        TTL: `${3 * interval}s`,
        Status: (await isWell()) ? 'passing' : 'critical',
        DeregisterCriticalServiceAfter: `${Math.max(60, 6 * interval)}s`,
      };
      const probe = typeof health === 'string' ? [{ HTTP: health, Interval: `${interval}s` }] : [];
      const service = { Name: name, ID: id, Address: address, Port: port, Tags: entry.tags, Meta: entry.meta };
      const Weights = weight === undefined ? undefined : { Passing: weight, Warning: 1 };
      await put(
        'service/register',
        { ...service, Weights, Checks: [report, ...probe] },
        { 'replace-existing-checks': 'true' },
      );
    },
    renew: async () => put(`check/${(await isWell()) ? 'pass' : 'fail'}/${encodeURIComponent(checkId)}`),
    deregister: () => put(`service/deregister/${encodeURIComponent(id)}`),
  };
}
