import { cacheIn } from '../policies/cache/cache.ts';
import { metricsOf } from '../telemetry/prometheus.ts';
import { Recent, recentIn } from '../telemetry/recent.ts';
import type { Answerers } from '../workers/crew.ts';
import type { Gateway } from './gateway.ts';
import { stateOf } from './state.ts';

/** What this process answers when all of them are asked. */
export function answersOf(gateway: Gateway): Answerers {
  const recent = (): Recent => gateway.current.context.once(recentIn) ?? new Recent(gateway.clock);
  return {
    purge: (region) => gateway.current.context.once(cacheIn).purge(region),
    follow: () => gateway.keeper?.refresh(),
    state: () => stateOf(gateway),
    metrics: () => metricsOf(gateway),
    traffic: ({ route, last }) => recent().traffic(route, last),
    refusals: () => recent().refusals,
  };
}
