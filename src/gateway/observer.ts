import type { Exchange } from './exchange.ts';
import type { Failure } from './failure.ts';

export interface Ending {
  readonly status: number;
  readonly failure: Failure | undefined;
  /** From the request's head to the reply's last byte. */
  readonly milliseconds: number;
}

/** Hears of every request's end. It must not throw or wait. */
export type Observer = (exchange: Exchange, ending: Ending) => void;
