import { Readable } from 'node:stream';
import { LRUCache } from 'lru-cache';
import type { Clock } from '../../clock.ts';

/** How long others wait for a reply that has begun. An endless one must not hold them. */
export const LONGEST_RECORDING_WAIT = 5000;

const MOST_PASSES = 10_000;
const PASS_TIME = 10_000;

/** `unfit` is a reply that cannot be kept; `abandoned`, a call that says nothing about the service. */
export type Landing = 'kept' | 'unfit' | 'failed' | 'abandoned';

/** Calls to services that are under way, so that concurrent misses make only one. */
export class Flights {
  /** Bytes of replies that are being recorded. */
  private recording = 0;
  private readonly underWay = new Map<string, Promise<Landing>>();
  /** Keys whose last reply could not be kept. Waiting for another such reply would only double the delay. */
  private readonly passes = new LRUCache<string, number>({ maxSize: MOST_PASSES, sizeCalculation: () => 1 });
  private readonly mostRecorded: number;
  private readonly clock: Clock;

  constructor(mostRecorded: number, clock: Clock) {
    this.mostRecorded = mostRecorded;
    this.clock = clock;
  }

  join(key: string): Promise<Landing> | undefined {
    return (this.passes.get(key) ?? 0) > this.clock.now() ? undefined : this.underWay.get(key);
  }

  /** `land` tells those who joined. Only its first call counts. */
  lead(key: string): { land(landing: Landing): void; readonly landing: Promise<Landing> } {
    let tell: (landing: Landing) => void;
    const flight = new Promise<Landing>((resolve) => {
      tell = resolve;
    });
    if (!this.underWay.has(key)) this.underWay.set(key, flight);
    const land = (landing: Landing): void => {
      if (this.underWay.get(key) === flight) this.underWay.delete(key);
      if (landing === 'unfit') this.passes.set(key, this.clock.now() + PASS_TIME);
      else if (landing === 'kept') this.passes.delete(key);
      tell(landing);
    };
    return { land, landing: flight };
  }

  /**
   * Copies `source` as it passes. While it records it reads ahead of the caller, so that a slow one delays nobody else.
   * `done` gets the bytes, or why there are none.
   */
  record(source: Readable, largest: number, done: (result: Buffer | Landing) => void): Readable {
    let chunks: Buffer[] | undefined = [];
    let size = 0;
    const finish = (result: Buffer | Landing): void => {
      if (chunks === undefined) return;
      chunks = undefined;
      this.recording -= size;
      done(result);
    };
    const copy = new Readable({
      read: () => void source.resume(),
      destroy(error, callback) {
        finish(error === null ? 'abandoned' : 'failed');
        source.destroy();
        callback(error);
      },
    });
    source.on('data', (chunk: Buffer) => {
      if (size + chunk.length > largest || this.recording + chunk.length > this.mostRecorded) finish('unfit');
      if (chunks !== undefined) {
        chunks.push(chunk);
        size += chunk.length;
        this.recording += chunk.length;
      }
      if (!copy.push(chunk) && chunks === undefined) source.pause();
    });
    source.on('end', () => {
      if (chunks !== undefined) finish(Buffer.concat(chunks));
      copy.push(null);
    });
    source.on('error', (error) => copy.destroy(error));
    if (source.errored) copy.destroy(source.errored);
    return copy.on('error', () => {});
  }
}
