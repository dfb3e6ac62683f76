import { randomUUID } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Clock } from '../../clock.ts';

/** Times are in milliseconds since 1970. */
export interface StoredReply {
  readonly status: number;
  readonly reason: string | undefined;
  readonly lines: readonly string[];
  readonly body: Buffer;
  /** It differs from the body's in a reply to `HEAD`. */
  readonly length: number | undefined;
  /** When its age was 0. */
  readonly bornAt: number;
  readonly freshUntil: number;
}

/** Stands where the replies are kept under further keys, made of these request headers. */
export interface Variants {
  readonly vary: readonly string[];
}

export interface Found {
  readonly entry: StoredReply | Variants | undefined;
  /** Changes when the region is purged. Absent while the store is down. */
  readonly generation: string | undefined;
}

export interface CacheStore {
  find(region: string, key: string): Found | Promise<Found>;
  /** `generation` is from before the service was asked, so that a reply that a purge overtook is not kept. */
  keep(
    region: string,
    key: string,
    entry: StoredReply | Variants,
    lifetime: number,
    generation: string,
  ): void | Promise<void>;
  purge(region: string): void | Promise<void>;
}

/** What V8 spends on an entry beside its bytes, rounded up. */
const ENTRY_OVERHEAD = 1024;
const LINE_OVERHEAD = 48;
/** With dynamic routing, callers name regions. */
const MOST_REGIONS = 100_000;

export class MemoryCache implements CacheStore {
  private readonly entries: LRUCache<string, { entry: StoredReply | Variants; region: string; until: number }>;
  /** Only regions that routes name get here. */
  private readonly generations = new LRUCache<string, string>({ maxSize: MOST_REGIONS, sizeCalculation: () => 1 });
  private readonly clock: Clock;

  constructor(size: number, clock: Clock) {
    this.entries = new LRUCache({ maxSize: size });
    this.clock = clock;
  }

  find(region: string, key: string): Found {
    let generation = this.generations.get(region);
    if (generation === undefined) {
      generation = randomUUID();
      this.generations.set(region, generation);
    }
    const kept = this.entries.get(key);
    if (kept === undefined || this.clock.now() < kept.until) return { entry: kept?.entry, generation };
    this.entries.delete(key);
    return { entry: undefined, generation };
  }

  keep(region: string, key: string, entry: StoredReply | Variants, lifetime: number, generation: string): void {
    if (generation !== this.generations.get(region)) return;
    const [texts, bytes] = 'vary' in entry ? [entry.vary, 0] : [entry.lines, entry.body.length];
    const size = texts.reduce((sum, text) => sum + text.length + LINE_OVERHEAD, ENTRY_OVERHEAD + bytes);
    this.entries.set(key, { entry, region, until: this.clock.now() + lifetime }, { size });
  }

  purge(region: string): void {
    this.generations.delete(region);
    const purged = [...this.entries.entries()].filter(([, kept]) => kept.region === region);
    for (const [key] of purged) this.entries.delete(key);
  }
}
