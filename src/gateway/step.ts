import type { Exchange } from './exchange.ts';
import { type Reply, refuse } from './reply.ts';

/** A step that need not wait makes no promise. A failure is a reply too, never a rejection. */
export type Outcome = Reply | Promise<Reply>;

export type Next = (exchange: Exchange) => Outcome;

/** What one policy does to each request of one route. */
export interface Step {
  /** Returns a reply of its own, or that of `next`. */
  run(exchange: Exchange, next: Next): Outcome;
  /** What it does on this route, in a sentence, for `explain`. */
  describe(): string;
  /** What a caller must bring, for API docs. */
  readonly access?: RouteAccess;
  /** Its live state, for the admin API. */
  inspect?(): StepState;
  /** Names the check with which it keeps callers out, so that `check` can look for ways around it. */
  readonly guards?: string | undefined;
  /** It calls the service, or acts in its place, so `explain` stops before it. */
  readonly sends?: boolean;
  /** Overrides its policy's `screens`. */
  readonly screens?: boolean | undefined;
  /** It answers CORS preflights, so those for its route come to it whatever methods the route takes. */
  readonly answersPreflights?: boolean;
}

const unanswered: Next = () => refuse('INTERNAL_ERROR', 'no step answered the request');

export function chain(steps: readonly Step[], last: Next = unanswered): Next {
  return steps.reduceRight<Next>((next, step) => (exchange) => step.run(exchange, next), last);
}

/** Goes on with a value that may or may not be there yet. */
export function andThen<Value, Result>(
  value: Value | Promise<Value>,
  use: (value: Value) => Result | Promise<Result>,
): Result | Promise<Result> {
  return value instanceof Promise ? value.then(use) : use(value);
}

export interface StepState {
  readonly hosts?: readonly {
    readonly address: string;
    readonly weight: number;
    readonly version: string | undefined;
    readonly state: 'well' | 'unwell' | 'out of service';
  }[];
  readonly cacheRegion?: string;
  /** The names of an aggregate's routes. */
  readonly parts?: readonly string[];
  readonly breaker?: { readonly state: 'closed' | 'open' | 'half-open'; readonly opensIn: number };
}

export interface RouteAccess {
  /** Any one of them. */
  readonly schemes: readonly string[];
  readonly scopes: readonly string[];
  readonly needsAllScopes: boolean;
  readonly isOptional: boolean;
}
