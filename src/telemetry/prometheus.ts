import { performance } from 'node:perf_hooks';
import type { Gateway } from '../gateway/gateway.ts';
import type { ProcessState, RouteState } from '../gateway/state.ts';
import { stateOf } from '../gateway/state.ts';
import { WORKER_NUMBER } from '../workers/crew.ts';
import type { RouteCounts } from './meter.ts';
import { BOUNDS, meterIn } from './meter.ts';

type Labels = Readonly<Record<string, string | undefined>>;
type Sample = readonly [labels: Labels, value: number, suffix?: string];

export interface ProcessMetrics extends ProcessState {
  readonly worker: string | undefined;
  readonly counts: readonly RouteCounts[];
  readonly webSockets: number;
  readonly memory: number;
  readonly cpuSeconds: number;
  readonly busySeconds: number;
  readonly startedAt: number;
}

export function metricsOf(gateway: Gateway): ProcessMetrics {
  const { context } = gateway.current;
  const { user, system } = process.cpuUsage();
  return {
    ...stateOf(gateway),
    worker: context.crew.size > 1 ? context.variables[WORKER_NUMBER] : undefined,
    counts: [...(context.once(meterIn)?.kept.values() ?? [])],
    webSockets: gateway.webSockets,
    memory: process.memoryUsage.rss(),
    cpuSeconds: (user + system) / 1e6,
    busySeconds: performance.eventLoopUtilization().active / 1000,
    startedAt: Math.round(performance.timeOrigin / 1000),
  };
}

const one = (value: number | undefined): Sample[] => (value === undefined ? [] : [[{}, value]]);

function histogramOf({ route, buckets, milliseconds }: RouteCounts): Sample[] {
  let sum = 0;
  const samples = buckets.map((count, index): Sample => {
    sum += count;
    return [{ route, le: index < BOUNDS.length ? String((BOUNDS[index] as number) / 1000) : '+Inf' }, sum, '_bucket'];
  });
  return [...samples, [{ route }, milliseconds / 1000, '_sum'], [{ route }, sum, '_count']];
}

function hostsOf({ route, hosts }: RouteState): Sample[] {
  const states = ['well', 'unwell', 'out of service'];
  return hosts === undefined
    ? []
    : states.map((state) => [{ route, state }, hosts.filter((host) => host.state === state).length]);
}

const FAMILIES: readonly (readonly [
  name: string,
  type: string,
  help: string,
  samples: (process: ProcessMetrics) => Sample[],
])[] = [
  [
    'margay_requests_total',
    'counter',
    'Requests that have ended.',
    ({ counts }) =>
      counts.flatMap(({ route, statuses }) =>
        Object.entries(statuses).map(([status, count]): Sample => [{ route, status }, count]),
      ),
  ],
  [
    'margay_refusals_total',
    'counter',
    'Requests that the gateway refused or failed itself.',
    ({ counts }) =>
      counts.flatMap(({ route, refusals }) =>
        Object.entries(refusals).map(([code, count]): Sample => [{ route, code }, count]),
      ),
  ],
  [
    'margay_request_duration_seconds',
    'histogram',
    "From a request's head to its reply's last byte.",
    ({ counts }) => counts.flatMap(histogramOf),
  ],
  [
    'margay_requests_in_flight',
    'gauge',
    'Requests that are being served.',
    ({ requestsInFlight }) => one(requestsInFlight),
  ],
  ['margay_websockets', 'gauge', 'Open WebSockets.', ({ webSockets }) => one(webSockets)],
  ['margay_hosts', 'gauge', "A route's hosts in each state.", ({ routes }) => routes.flatMap(hostsOf)],
  [
    'margay_breaker_open',
    'gauge',
    "1 while a route's breaker is not closed.",
    ({ routes }) =>
      routes.flatMap(({ route, breaker }): Sample[] =>
        breaker ? [[{ route }, Number(breaker.state !== 'closed')]] : [],
      ),
  ],
  ['margay_redis_up', 'gauge', '1 while Redis answers.', ({ redis }) => one(redis && Number(redis === 'up'))],
  ['margay_routes_version', 'gauge', 'The stored version that is served.', ({ version }) => one(version)],
  [
    'margay_busy_seconds_total',
    'counter',
    'Time in which the event loop was not idle.',
    ({ busySeconds }) => one(busySeconds),
  ],
  ['process_cpu_seconds_total', 'counter', 'User and system time.', ({ cpuSeconds }) => one(cpuSeconds)],
  ['process_resident_memory_bytes', 'gauge', 'Resident memory.', ({ memory }) => one(memory)],
  ['process_start_time_seconds', 'gauge', 'When the process started, in Unix time.', ({ startedAt }) => one(startedAt)],
];

/** Workers are not added up: when one is replaced, the sum would fall, and look like a restart of all. */
export function exposition(processes: readonly ProcessMetrics[]): string {
  return FAMILIES.map(([name, type, help, samplesOf]) => {
    // Two routes may have one name, and a series may stand only once.
    const series = new Map<string, number>();
    for (const metrics of processes)
      for (const [labels, value, suffix = ''] of samplesOf(metrics))
        series.set(`${name}${suffix}${labelsOf({ ...labels, worker: metrics.worker })}`, value);
    return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${[...series].map(([key, value]) => `${key} ${value}\n`).join('')}`;
  }).join('');
}

function labelsOf(labels: Labels): string {
  const pairs = Object.entries(labels).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}="${value.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`,
  );
  return pairs.length === 0 ? '' : `{${pairs.join(',')}}`;
}
