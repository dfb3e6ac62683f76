import { batched } from '../batched.ts';
import type { Quota, Tally } from '../policies/rate-limit/counters.ts';
import type { Ties } from '../services/balancing/ties.ts';
import { Channel } from './channel.ts';
import type { Crew } from './crew.ts';

export interface WorkerCrew extends Crew {
  /** Tells the primary process that this one serves. */
  report(): Promise<void>;
}

export type CountRequest = readonly [key: string, quota: Quota, spareKey: string];

export function joinCrew(size: number): WorkerCrew {
  const answerers = {};
  const primary = new Channel(process, answerers);
  const count = batched((requests: CountRequest[]) => primary.ask<Tally[]>('count', requests));
  const tie = batched((requests: Parameters<Ties['tie']>[]) => primary.ask<(string | null)[]>('tie', requests));
  return {
    size,
    shared: {
      counters: { count: (key, quota, spareKey) => count([key, quota, spareKey()]) },
      ties: { tie: async (...request) => (await tie(request)) ?? undefined },
    },
    askAll: (topic, question) => primary.ask('askAll', { topic, question }),
    answerWith: (own) => void Object.assign(answerers, own),
    report: () => primary.ask('serving'),
  };
}
