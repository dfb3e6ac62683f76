import { redisIn } from '../storage/redis.ts';
import type { Gateway } from './gateway.ts';
import type { StepState } from './step.ts';

export interface RouteState extends StepState {
  readonly route: string;
  readonly service: string | undefined;
}

/** Health and breakers are each process's own. */
export interface ProcessState {
  readonly pid: number;
  readonly version: number | undefined;
  readonly requestsInFlight: number;
  readonly redis: 'up' | 'down' | undefined;
  readonly routes: readonly RouteState[];
}

export function stateOf({ current, keeper, inFlight }: Gateway): ProcessState {
  const redis = current.context.once(redisIn);
  const routes = current.routes
    .flatMap((route) => route.dynamic?.chosen() ?? route)
    .map(
      ({ name, serviceName, steps }): RouteState =>
        Object.assign({ route: name, service: serviceName }, ...steps.map((step) => step.inspect?.())),
    );
  return {
    pid: process.pid,
    version: keeper?.revision?.version,
    requestsInFlight: inFlight,
    redis: redis && (redis.isUp ? 'up' : 'down'),
    routes,
  };
}
