import { adminIn } from '../admin/options.ts';
import type { Clock } from '../clock.ts';
import type { Observer } from '../gateway/observer.ts';
import type { GatewayContext } from '../gateway/policy.ts';
import { accessEntry } from './access-log.ts';
import type { LogFields } from './log.ts';
import { BOUNDS, ByRoute, bucketOf } from './meter.ts';

export const WINDOW = 5000;
export const WINDOWS = 120;
const MOST_REFUSALS = 200;
/** A window is its number, then the counts of requests, of 4xx and of 5xx, then the latency buckets. */
const HEAD = 4;
const WIDTH = HEAD + BOUNDS.length + 1;
const IN_A_MINUTE = 60_000 / WINDOW;

/** Counts of requests, 4xx and 5xx, and then of each latency bucket. They can be added up across processes. */
export type Tallies = number[];

export interface RecentTraffic {
  /** Oldest first. */
  readonly windows: Tallies[];
  readonly lastMinute: [route: string, tallies: Tallies][];
}

export function addTallies(sum: Tallies, more: ArrayLike<number> | undefined): Tallies {
  if (more !== undefined)
    for (let index = 0; index < sum.length; index++) (sum[index] as number) += more[index] as number;
  return sum;
}

export function noTallies(): Tallies {
  return Array(WIDTH - 1).fill(0);
}

/** The last ten minutes, for the console. */
export class Recent extends ByRoute<Uint32Array> {
  /** Newest last. */
  readonly refusals: LogFields[] = [];
  private readonly total = new Uint32Array(WINDOWS * WIDTH);
  private readonly clock: Clock;

  constructor(clock: Clock) {
    super(() => new Uint32Array(WINDOWS * WIDTH));
    this.clock = clock;
  }

  readonly observe: Observer = (exchange, ending) => {
    const { status, failure, milliseconds } = ending;
    // The console's own calls would drown what it is there to show.
    if (exchange.route?.isProbe || exchange.route?.steps.at(-1)?.policy === 'admin') return;
    const now = this.clock.now();
    const window = Math.floor(now / WINDOW);
    const bucket = status === 101 ? undefined : bucketOf(milliseconds);
    count(this.total, window, status, bucket);
    count(this.of(exchange.route), window, status, bucket);
    if (failure !== undefined && this.refusals.push({ at: now, ...accessEntry(exchange, ending) }) > MOST_REFUSALS)
      this.refusals.shift();
  };

  /** Up to the window `last`, for one route or for all. */
  traffic(route: string | undefined, last: number): RecentTraffic {
    const windowsOf = (ring: Uint32Array | undefined, count: number): (Uint32Array | undefined)[] =>
      Array.from({ length: count }, (_, index) => {
        const window = last - count + 1 + index;
        const at = (window % WINDOWS) * WIDTH;
        return ring?.[at] === window ? ring.subarray(at + 1, at + WIDTH) : undefined;
      });
    const lastMinute = [...this.kept].map(([name, ring]): [string, Tallies] => [
      name,
      windowsOf(ring, IN_A_MINUTE).reduce(addTallies, noTallies()),
    ]);
    return {
      windows: windowsOf(route === undefined ? this.total : this.kept.get(route), WINDOWS).map((tallies) =>
        addTallies(noTallies(), tallies),
      ),
      lastMinute: lastMinute.filter(([, [requests]]) => requests),
    };
  }
}

function count(ring: Uint32Array, window: number, status: number, bucket: number | undefined): void {
  const at = (window % WINDOWS) * WIDTH;
  if (ring[at] !== window) ring.fill(0, at, at + WIDTH)[at] = window;
  (ring[at + 1] as number)++;
  if (status >= 400) (ring[at + (status >= 500 && status < 600 ? 3 : 2)] as number)++;
  if (bucket !== undefined) (ring[at + HEAD + bucket] as number)++;
}

export function recentIn(gateway: GatewayContext): Recent | undefined {
  if (gateway.once(adminIn) === undefined) return undefined;
  return Object.assign(
    gateway.resources.keep(['recent'], () => new Recent(gateway.clock)),
    { routes: gateway.writtenRoutes({}).length },
  );
}
