import { STATUS_CODES } from 'node:http';
import type { Observer } from '../gateway/observer.ts';
import type { GatewayContext } from '../gateway/policy.ts';
import type { Route } from '../gateway/route.ts';
import { metricsIn } from './options.ts';

/** Upper bounds of the latency buckets, in milliseconds. One more holds the rest. */
export const BOUNDS = [1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000];
/** Beyond the configuration's own routes: those of dynamic routing, and those that reloads took away. */
const MOST_OTHER_ROUTES = 1000;

export interface RouteCounts {
  readonly route: string;
  readonly statuses: Record<string, number>;
  readonly refusals: Record<string, number>;
  readonly buckets: number[];
  milliseconds: number;
}

/** No text that a caller chose becomes a label. */
export function labelOf(route: Route | undefined): string {
  if (route === undefined) return '(no route)';
  return route.watch?.instances.length === 0 ? '(unknown service)' : route.name;
}

export function bucketOf(milliseconds: number): number {
  let index = 0;
  while (index < BOUNDS.length && milliseconds > (BOUNDS[index] as number)) index++;
  return index;
}

/** What is kept for each route, up to a bound. */
export class ByRoute<Kept> {
  readonly kept = new Map<string, Kept>();
  /** How many the configuration has. */
  routes = 0;
  private readonly create: (label: string) => Kept;

  constructor(create: (label: string) => Kept) {
    this.create = create;
  }

  of(route: Route | undefined): Kept {
    const label = labelOf(route);
    return this.kept.get(label) ?? this.add(this.kept.size < this.routes + MOST_OTHER_ROUTES ? label : '(other)');
  }

  private add(label: string): Kept {
    const kept = this.kept.get(label) ?? this.create(label);
    this.kept.set(label, kept);
    return kept;
  }
}

/** Totals since the start. */
export class Meter extends ByRoute<RouteCounts> {
  constructor() {
    super((route) => ({
      route,
      statuses: {},
      refusals: {},
      buckets: Array(BOUNDS.length + 1).fill(0),
      milliseconds: 0,
    }));
  }

  readonly observe: Observer = ({ route }, { status, failure, milliseconds }) => {
    const counts = this.of(route);
    const { statuses, refusals, buckets } = counts;
    const key = STATUS_CODES[status] !== undefined || failure !== undefined ? status : `${Math.floor(status / 100)}xx`;
    statuses[key] = (statuses[key] ?? 0) + 1;
    if (failure !== undefined) refusals[failure.code] = (refusals[failure.code] ?? 0) + 1;
    // A WebSocket's life is no latency.
    if (status === 101) return;
    (buckets[bucketOf(milliseconds)] as number)++;
    counts.milliseconds += milliseconds;
  };
}

export function meterIn(gateway: GatewayContext): Meter | undefined {
  if (gateway.once(metricsIn) === undefined) return undefined;
  return Object.assign(
    gateway.resources.keep(['meter'], () => new Meter()),
    { routes: gateway.writtenRoutes({}).length },
  );
}
