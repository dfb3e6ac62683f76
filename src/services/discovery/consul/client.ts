import type { Agent } from 'node:http';
import type { Clock } from '../../../clock.ts';
import { sleep } from '../../../clock.ts';
import type { Answer, CallOptions } from '../../../transport/fetch-text.ts';
import { fetchAnswer } from '../../../transport/fetch-text.ts';
import type { RegistryAddress } from '../registry.ts';
import { agentFor, LARGEST_LIST, REGISTRY_TIMEOUT } from '../registry.ts';

export interface ConsulAddress extends RegistryAddress {
  readonly datacenter?: string | undefined;
  readonly namespace?: string | undefined;
}

type Query = Readonly<Record<string, string | undefined>>;

const WAIT_SECONDS = 55;
/** Consul adds up to a sixteenth to the wait. */
const BLOCKING_TIMEOUT = (WAIT_SECONDS * 17_000) / 16 + REGISTRY_TIMEOUT;
const LEAST_INTERVAL = 500;

/** Consul's HTTP API. */
export class ConsulClient {
  private readonly address: ConsulAddress;
  private readonly brief: Agent;
  private readonly blocking: Agent;

  /** `mostConnections` is the number of connections that calls other than blocking queries share. */
  constructor(address: ConsulAddress, mostConnections = 2) {
    this.address = address;
    this.brief = agentFor(address, mostConnections);
    this.blocking = agentFor(address);
  }

  call(path: string, query: Query = {}, options: Partial<CallOptions> = {}): Promise<Answer<string>> {
    const { origin, token, datacenter, namespace } = this.address;
    const all = Object.entries({ dc: path.startsWith('agent/') ? undefined : datacenter, ns: namespace, ...query });
    const text = all.flatMap(([name, value]) =>
      value === undefined ? [] : value === '' ? name : `${name}=${encodeURIComponent(value)}`,
    );
    return fetchAnswer(`${origin}/v1/${path}${text.length > 0 ? '?' : ''}${text.join('&')}`, {
      headers: { 'X-Consul-Token': token },
      timeout: REGISTRY_TIMEOUT,
      largest: LARGEST_LIST,
      agent: this.brief,
      ...options,
    });
  }

  /** Gives the present answer, and another whenever it may have changed. The reader must throw on a failure. */
  async *follow(path: string, query: Query, clock: Clock, signal: AbortSignal): AsyncGenerator<Answer<string>> {
    let index = 0n;
    // A token bucket with a burst of two: a lone change comes at once, and a flapping one cannot spin the loop.
    let nextTurn = 0;
    while (!signal.aborted) {
      const answer = await (index === 0n
        ? this.call(path, query, { signal })
        : this.call(
            path,
            { ...query, index: String(index), wait: `${WAIT_SECONDS}s` },
            { signal, timeout: BLOCKING_TIMEOUT, agent: this.blocking },
          ));
      const written = /^\d{1,20}$/.exec(String(answer.headers['x-consul-index']))?.[0];
      const next = BigInt(written ?? 0) || 1n;
      if (written !== undefined && next < index) throw new Error('its index went back, as after a restart');
      index = next;
      yield answer;
      nextTurn = Math.max(nextTurn, clock.now() - 2 * LEAST_INTERVAL) + LEAST_INTERVAL;
      if (nextTurn > clock.now()) await sleep(clock, nextTurn - clock.now(), signal);
    }
  }
}
