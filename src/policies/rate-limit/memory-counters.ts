import { hash, randomBytes } from 'node:crypto';
import type { Clock } from '../../clock.ts';
import type { Log } from '../../telemetry/log.ts';
import type { Counters, Quota, Tally } from './counters.ts';
import { advance } from './counters.ts';

const SLOTS_IN_A_BUCKET = 16;
const MOST_RECENT_KEYS = 256;
const LONGEST_RECENT_KEY = 128;
/** With two buckets to choose from, a table this full still has room for nearly every key. */
const FULLNESS = 0.8;
const SPARE_SHARE = 1 / 16;

/**
 * Counters in fixed arrays, so that memory is bounded whatever ids callers make up. A live counter is never pushed
 * out: a flood of new ids cannot free a client that is over its limit.
 */
export class MemoryCounters implements Counters {
  private main: Table | undefined;
  private spare: Table | undefined;
  private readonly capacity: number;
  private readonly clock: Clock;
  private readonly log: Log;

  constructor(capacity: number, clock: Clock, log: Log) {
    this.capacity = capacity;
    this.clock = clock;
    this.log = log;
  }

  count(key: string, quota: Quota, spareKey: () => string): Tally {
    const now = this.clock.now();
    this.main ??= new Table(this.capacity);
    const tally = this.main.count(key, quota, now);
    if (tally !== undefined) return tally;

    this.log.trouble(
      { capacity: this.capacity },
      'MaxRateLimitCounters is reached; new clients are counted by address',
    );
    this.spare ??= new Table(this.capacity * SPARE_SHARE);
    return this.spare.count(spareKey(), quota, now) ?? { isAdmitted: false, remaining: 0, resetsIn: quota.period };
  }
}

class Table {
  /** Secret, so that nobody can aim a key at another's slot. */
  private readonly salt = randomBytes(16).toString('hex');
  private readonly recent = new Map<string, string>();
  private readonly buckets: number;
  /** For each slot: its key's fingerprint, and when it expires. */
  private readonly heads: Float64Array;
  /** For each slot: this period's count, and the last one's. */
  private readonly counts: Uint32Array;

  constructor(capacity: number) {
    this.buckets = Math.ceil(capacity / FULLNESS / SLOTS_IN_A_BUCKET);
    this.heads = new Float64Array(2 * this.buckets * SLOTS_IN_A_BUCKET);
    this.counts = new Uint32Array(this.heads.length);
  }

  /** Gives nothing if the key is new and there is no room for it. */
  count(key: string, quota: Quota, now: number): Tally | undefined {
    const { heads, counts } = this;
    const at = this.placeOf(key, now);
    if (at < 0) return undefined;
    const counter = {
      expires: heads[at + 1] as number,
      count: counts[at] as number,
      previous: counts[at + 1] as number,
    };
    const tally = advance(counter, quota, now);
    heads[at + 1] = counter.expires;
    counts[at] = counter.count;
    counts[at + 1] = counter.previous;
    return tally;
  }

  /** The key's slot, or else a free one in the emptier of its two buckets. */
  private placeOf(key: string, now: number): number {
    const { heads } = this;
    const digest = this.digestOf(key);
    const fingerprint = numberAt(digest, 0);
    let best = -1;
    let mostFree = 0;
    for (let choice = 1; choice <= 2; choice++) {
      const start = (numberAt(digest, 6 * choice) % this.buckets) * 2 * SLOTS_IN_A_BUCKET;
      let free = 0;
      for (let at = start; at < start + 2 * SLOTS_IN_A_BUCKET; at += 2) {
        const isLive = (heads[at + 1] as number) > now;
        if (isLive && heads[at] === fingerprint) return at;
        if (!isLive && ++free > mostFree) [best, mostFree] = [at, free];
      }
    }
    if (best >= 0) heads[best] = fingerprint;
    return best;
  }

  /** A busy client is hashed once. */
  private digestOf(key: string): string {
    const { recent } = this;
    let digest = recent.get(key);
    if (digest !== undefined) return digest;
    digest = hash('sha256', this.salt + key, 'binary');
    if (recent.size === MOST_RECENT_KEYS) recent.clear();
    if (key.length <= LONGEST_RECENT_KEY) recent.set(key, digest);
    return digest;
  }
}

/** Six bytes, which a double holds exactly. */
function numberAt(bytes: string, from: number): number {
  let value = 0;
  for (let index = from; index < from + 6; index++) value = value * 256 + bytes.charCodeAt(index);
  return value;
}
