import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Clock } from '../../clock.ts';
import type { Exchange } from '../../gateway/exchange.ts';
import type { WrittenHost } from '../written-host.ts';

export interface Balancer {
  /** `candidates` is never empty. It holds the route's hosts in order, less those that this request has tried. */
  pick(candidates: readonly WrittenHost[], exchange: Exchange): WrittenHost;
  /** The request no longer uses the host that `pick` gave it. */
  release?(host: WrittenHost): void;
}

export const firstHost: Balancer = { pick: (candidates) => candidates[0] as WrittenHost };

export class RoundRobin implements Balancer {
  private readonly ids: readonly string[];
  private position = 0;

  constructor(hosts: readonly WrittenHost[]) {
    this.ids = hosts.map(({ id }) => id);
  }

  pick(candidates: readonly WrittenHost[]): WrittenHost {
    for (;;) {
      const id = this.ids[this.position];
      this.position = (this.position + 1) % this.ids.length;
      const host = candidates.find((candidate) => candidate.id === id);
      if (host !== undefined) return host;
    }
  }
}

export class LeastConnection implements Balancer {
  private readonly inFlight = new Map<string, number>();

  pick(candidates: readonly WrittenHost[]): WrittenHost {
    const host = candidates.reduce((best, candidate) => (this.load(candidate) < this.load(best) ? candidate : best));
    this.inFlight.set(host.id, this.load(host) + 1);
    return host;
  }

  release(host: WrittenHost): void {
    this.inFlight.set(host.id, this.load(host) - 1);
  }

  private load({ id }: WrittenHost): number {
    return this.inFlight.get(id) ?? 0;
  }
}

const MOST_SESSIONS = 100_000;

/** Which host each value of one cookie is tied to. Routes with the same cookie and hosts share one of these. */
export class StickySessions {
  private readonly sessions = new LRUCache<string, { id: string; until: number }>({
    maxSize: MOST_SESSIONS,
    sizeCalculation: () => 1,
  });
  private readonly newcomers: RoundRobin;
  private readonly cookie: string;
  private readonly clock: Clock;

  constructor(hosts: readonly WrittenHost[], cookie: string, clock: Clock) {
    this.newcomers = new RoundRobin(hosts);
    this.cookie = cookie.toLowerCase();
    this.clock = clock;
  }

  /** `expiry` is the idle time, in milliseconds, after which a session is placed anew. */
  balancer(expiry: number): Balancer {
    return {
      pick: (candidates, { outgoing }) => {
        // Hashed, so that a long cookie costs no more memory than a short one.
        const key = hash('sha256', this.valueIn(outgoing.headers.get('cookie') ?? ''), 'base64');
        const now = this.clock.now();
        const session = this.sessions.get(key);
        const known =
          session !== undefined && now < session.until ? candidates.find(({ id }) => id === session.id) : undefined;
        const host = known ?? this.newcomers.pick(candidates);
        this.sessions.set(key, { id: host.id, until: now + expiry });
        return host;
      },
    };
  }

  /** As in Ocelot, callers without the cookie count as one session. */
  private valueIn(header: string): string {
    const pairs = header.split(';').map((pair) => pair.trim());
    return (
      pairs.findLast((pair) => pair.toLowerCase().startsWith(`${this.cookie}=`))?.slice(this.cookie.length + 1) ?? ''
    );
  }
}
