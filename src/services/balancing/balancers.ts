import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Clock } from '../../clock.ts';
import { cookieIn } from '../../gateway/cookies.ts';
import type { Exchange } from '../../gateway/exchange.ts';
import type { WrittenHost } from '../written-host.ts';

export interface Balancer {
  /**
   * `candidates` is never empty. It holds `all` in order, less the hosts that are not well or that this request has
   * tried.
   */
  pick(
    candidates: readonly WrittenHost[],
    exchange: Exchange,
    all: readonly WrittenHost[],
  ): WrittenHost | Promise<WrittenHost>;
  /** The request no longer uses the host that `pick` gave it. */
  release?(host: WrittenHost): void;
}

export const firstHost: Balancer = { pick: (candidates) => candidates[0] as WrittenHost };

export class RoundRobin implements Balancer {
  private position = 0;
  private readonly credits = new Map<string, number>();

  pick(candidates: readonly WrittenHost[], _: Exchange, all: readonly WrittenHost[]): WrittenHost {
    const { weight } = candidates[0] as WrittenHost;
    if (candidates.some((host) => host.weight !== weight)) return this.pickByWeight(candidates, all);
    for (;;) {
      this.position %= all.length;
      const host = all[this.position++] as WrittenHost;
      if (candidates === all || candidates.includes(host)) return host;
    }
  }

  /** Spreads each host's turns evenly, so that 9 to 1 is not nine in a row and then one. */
  private pickByWeight(candidates: readonly WrittenHost[], all: readonly WrittenHost[]): WrittenHost {
    const { credits } = this;
    // It would otherwise remember every host that a registry ever listed.
    if (credits.size > 2 * all.length) credits.clear();
    const creditOf = ({ id }: WrittenHost): number => credits.get(id) ?? 0;
    for (const host of candidates) credits.set(host.id, creditOf(host) + host.weight);
    const richest = candidates.reduce((best, host) => (creditOf(host) > creditOf(best) ? host : best));
    credits.set(
      richest.id,
      candidates.reduce((left, { weight }) => left - weight, creditOf(richest)),
    );
    return richest;
  }
}

export class LeastConnection implements Balancer {
  private readonly inFlight = new Map<string, number>();

  pick(candidates: readonly WrittenHost[]): WrittenHost {
    const burden = (host: WrittenHost): number => (this.load(host) + 1) / (host.weight || 1);
    const host = candidates.reduce((best, candidate) => (burden(candidate) < burden(best) ? candidate : best));
    this.inFlight.set(host.id, this.load(host) + 1);
    return host;
  }

  release(host: WrittenHost): void {
    if (this.load(host) > 1) this.inFlight.set(host.id, this.load(host) - 1);
    else this.inFlight.delete(host.id);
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
  private readonly newcomers = new RoundRobin();
  private readonly cookie: string;
  private readonly clock: Clock;

  constructor(cookie: string, clock: Clock) {
    this.cookie = cookie;
    this.clock = clock;
  }

  /** `expiry` is the idle time, in milliseconds, after which a session is placed anew. */
  balancer(expiry: number): Balancer {
    return {
      pick: (candidates, exchange, all) => {
        // Hashed, so that a long cookie costs no more memory than a short one. As in Ocelot, callers without the cookie
        // count as one session.
        const key = hash('sha256', cookieIn(exchange.outgoing.headers, this.cookie) ?? '', 'base64');
        const now = this.clock.now();
        const session = this.sessions.get(key);
        const known =
          session !== undefined && now < session.until ? candidates.find(({ id }) => id === session.id) : undefined;
        const host = known ?? this.newcomers.pick(candidates, exchange, all);
        this.sessions.set(key, { id: host.id, until: now + expiry });
        return host;
      },
    };
  }
}
