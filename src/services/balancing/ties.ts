import { LRUCache } from 'lru-cache';
import type { Clock } from '../../clock.ts';
import type { GatewayContext } from '../../gateway/policy.ts';
import { redisIn, type SharedRedis, script } from '../../storage/redis.ts';

export interface Offer {
  readonly host: string;
  /** A host that can no longer serve the session. */
  readonly replacing: string | undefined;
}

/** Which host each sticky session has. */
export interface Ties {
  /** Gives the session's host, and keeps it for `expiry` more milliseconds. An offer stands only if no other came first. */
  tie(session: string, expiry: number, offer?: Offer): string | undefined | Promise<string | undefined>;
}

const MOST_SESSIONS = 100_000;

export class MemoryTies implements Ties {
  private readonly sessions = new LRUCache<string, { host: string; until: number }>({
    maxSize: MOST_SESSIONS,
    sizeCalculation: () => 1,
  });
  private readonly clock: Clock;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  tie(session: string, expiry: number, offer?: Offer): string | undefined {
    const kept = this.sessions.get(session);
    const known = kept !== undefined && this.clock.now() < kept.until ? kept.host : undefined;
    const host = offer !== undefined && (known === undefined || known === offer.replacing) ? offer.host : known;
    if (host !== undefined) this.set(session, host, expiry);
    return host;
  }

  set(session: string, host: string, expiry: number): void {
    this.sessions.set(session, { host, until: this.clock.now() + expiry });
  }
}

const TIE = script(`
local host = redis.call('GET', KEYS[1])
if ARGV[2] ~= '' and (not host or host == ARGV[3]) then host = ARGV[2] end
if host then redis.call('SET', KEYS[1], host, 'PX', ARGV[1]) end
return host or ''`);

/** What Redis says is also kept here, so that sessions stay where they are while it is down, or after it lost them. */
export class RedisTies implements Ties {
  private readonly redis: SharedRedis;
  private readonly local: MemoryTies;

  constructor(redis: SharedRedis, clock: Clock) {
    this.redis = redis;
    this.local = new MemoryTies(clock);
  }

  async tie(session: string, expiry: number, offer?: Offer): Promise<string | undefined> {
    const { redis, local } = this;
    const known = local.tie(session, expiry, offer);
    const host = await redis.evaluate<string>(
      TIE,
      [redis.keyOf(`tie:${session}`)],
      [expiry, known ?? '', offer?.replacing ?? ''],
    );
    if (host) local.set(session, host, expiry);
    return host || known;
  }
}

export function tiesIn(gateway: GatewayContext): Ties {
  const { resources, clock, crew } = gateway;
  const redis = gateway.once(redisIn);
  if (redis !== undefined) return resources.keep(['ties', redis.settings], () => new RedisTies(redis, clock));
  return crew.shared?.ties ?? resources.keep(['ties'], () => new MemoryTies(clock));
}
