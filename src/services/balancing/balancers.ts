import { hash } from 'node:crypto';
import { cookieIn } from '../../gateway/cookies.ts';
import type { Exchange } from '../../gateway/exchange.ts';
import { andThen } from '../../gateway/step.ts';
import type { WrittenHost } from '../written-host.ts';
import type { Ties } from './ties.ts';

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

/** As in Ocelot, callers without the cookie share one session. `scope` keeps apart the routes that share none. */
export function stickyBalancer(
  ties: Ties,
  newcomers: Balancer,
  { scope, cookie, expiry }: { scope: string; cookie: string; expiry: number },
): Balancer {
  return {
    pick(candidates, exchange, all) {
      const session = hash('sha256', `${scope} ${cookieIn(exchange.outgoing.headers, cookie) ?? ''}`, 'base64url');
      const hostOf = (tied: string | undefined): WrittenHost | undefined => candidates.find(({ id }) => id === tied);
      const tieAnew = (replacing: string | undefined): WrittenHost | Promise<WrittenHost> =>
        andThen(newcomers.pick(candidates, exchange, all), (offered) =>
          andThen(ties.tie(session, expiry, { host: offered.id, replacing }), (tied) => hostOf(tied) ?? offered),
        );
      return andThen(ties.tie(session, expiry), (tied) => hostOf(tied) ?? tieAnew(tied));
    },
  };
}
