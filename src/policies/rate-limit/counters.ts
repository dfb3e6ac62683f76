/** Times are in milliseconds. */
export interface Quota {
  readonly limit: number;
  readonly period: number;
  /** How long a client that went over is refused. 0 means until it has quota again. */
  readonly wait: number;
  readonly slides: boolean;
}

export interface Tally {
  readonly isAdmitted: boolean;
  readonly remaining: number;
  /** Milliseconds until the period ends or, after a refusal, until a request would be admitted. */
  readonly resetsIn: number;
}

/** Where requests are counted. */
export interface Counters {
  /** Counts a request if the quota admits it, in one step. `spareKey` is counted if there is no room for `key`. */
  count(key: string, quota: Quota, spareKey: () => string): Tally | undefined | Promise<Tally | undefined>;
}

/** One client's state. Past `expires` it is as good as none. */
export interface Counter {
  expires: number;
  count: number;
  /** The last period's count, or `BANNED`. */
  previous: number;
}

const BANNED = 0xffff_ffff;

/** A period starts at a client's first request. A sliding one takes the last period's requests to be evenly spread. */
export function advance(counter: Counter, { limit, period, wait, slides }: Quota, now: number): Tally {
  const afterlife = slides ? period : 0;
  if (now >= counter.expires) {
    counter.expires = now + period + afterlife;
    counter.count = 0;
    counter.previous = 0;
  } else if (counter.previous === BANNED) return { isAdmitted: false, remaining: 0, resetsIn: counter.expires - now };
  else if (now >= counter.expires - afterlife) {
    counter.expires += period;
    counter.previous = counter.count;
    counter.count = 0;
  }

  const left = counter.expires - afterlife - now;
  const used = counter.count + Math.floor((counter.previous * Math.min(left, period)) / period);
  if (used < limit) {
    counter.count++;
    return { isAdmitted: true, remaining: limit - used - 1, resetsIn: left };
  }
  if (wait > 0) {
    counter.expires = now + wait;
    counter.previous = BANNED;
    return { isAdmitted: false, remaining: 0, resetsIn: wait };
  }
  const early = counter.count < limit ? ((limit - counter.count) * period) / counter.previous : 0;
  return { isAdmitted: false, remaining: 0, resetsIn: slides ? Math.floor(left - early) + 1 : left };
}
