import type { ProcessState } from '../gateway/state.ts';
import type { Counters } from '../policies/rate-limit/counters.ts';
import type { Ties } from '../services/balancing/ties.ts';
import type { LogFields } from '../telemetry/log.ts';
import type { ProcessMetrics } from '../telemetry/prometheus.ts';
import type { RecentTraffic } from '../telemetry/recent.ts';

/** What every worker can be asked: the question, and its answer. */
export interface Questions {
  purge(region: string): void;
  /** Take up the newest stored routes now. */
  follow(): void;
  state(): ProcessState;
  metrics(): ProcessMetrics;
  traffic(question: { route: string | undefined; last: number }): RecentTraffic;
  refusals(): LogFields[];
}

export type Question<Topic extends keyof Questions> = Parameters<Questions[Topic]>[0];
export type Answerers = {
  readonly [Topic in keyof Questions]: (
    question: Question<Topic>,
  ) => ReturnType<Questions[Topic]> | Promise<ReturnType<Questions[Topic]>>;
};

/** The processes of one `margay serve`, as one of them sees them. */
export interface Crew {
  readonly size: number;
  /** What the primary process keeps for all. Absent where there is one process. */
  readonly shared?: { readonly counters: Counters; readonly ties: Ties };
  /** Every process answers, this one too. */
  askAll<Topic extends keyof Questions>(
    topic: Topic,
    question: Question<Topic>,
  ): Promise<ReturnType<Questions[Topic]>[]>;
  answerWith(answerers: Answerers): void;
}

export function soleProcess(): Crew {
  let own: Answerers;
  return {
    size: 1,
    askAll: async (topic, question) => [await own[topic](question)],
    answerWith(answerers) {
      own = answerers;
    },
  };
}

/** Variables by which the primary process tells a worker which it is, and whether it logs what is served. */
export const WORKER_NUMBER = 'MARGAY_WORKER';
export const WORKER_ANNOUNCES = 'MARGAY_WORKER_ANNOUNCES';
