import type { Clock } from '../../clock.ts';
import { sleep } from '../../clock.ts';
import { withKeptBody } from '../../gateway/bodies.ts';
import { type Exchange, IDEMPOTENT } from '../../gateway/exchange.ts';
import type { GatewayContext } from '../../gateway/policy.ts';
import type { Reply } from '../../gateway/reply.ts';
import { discard, isHostsFault } from '../../gateway/reply.ts';
import type { Next, Step } from '../../gateway/step.ts';

export interface RetrySettings {
  readonly most: number;
  /** In milliseconds. */
  readonly delay: number;
  readonly repeatsUnsafe: boolean;
}

const LARGEST_BALANCE = 100;
const FREE_PER_MILLISECOND = 10 / 1000;
const MOST_DOUBLINGS = 4;

/** Keeps retries from piling onto a service that is failing anyway. A retry that succeeds did no harm, and is free. */
export class RetryBudget {
  private balance = LARGEST_BALANCE;
  private countedAt: number;
  private readonly share: number;
  private readonly clock: Clock;

  constructor(share: number, clock: Clock) {
    this.share = share;
    this.clock = clock;
    this.countedAt = clock.now();
  }

  get allowsRetry(): boolean {
    const now = this.clock.now();
    this.change(Math.max(0, now - this.countedAt) * FREE_PER_MILLISECOND);
    this.countedAt = now;
    return this.balance >= 1;
  }

  countRequest(): void {
    this.change(this.share);
  }

  countFailedRetry(): void {
    this.change(-1);
  }

  private change(by: number): void {
    this.balance = Math.min(LARGEST_BALANCE, Math.max(-LARGEST_BALANCE, this.balance + by));
  }
}

export function retrying(
  { most, delay, repeatsUnsafe }: RetrySettings,
  budget: RetryBudget,
  { clock, log }: GatewayContext,
): Step['run'] {
  async function tryAll(exchange: Exchange, next: Next, isRepeatable: boolean): Promise<Reply> {
    const { outgoing } = exchange;
    budget.countRequest();
    for (let retries = 0; ; retries++) {
      // Each try edits its own copy of the request, and frees its own host and connection.
      const attempt = exchange.branch();
      const reply = await next(attempt);
      outgoing.host = attempt.outgoing.host;
      outgoing.timeout = attempt.outgoing.timeout;
      if (!isHostsFault(reply)) return reply;
      if (retries > 0) budget.countFailedRetry();

      const wasNeverSent = reply.failure?.code === 'SERVICE_UNREACHABLE';
      const mayRepeat = wasNeverSent || (isRepeatable && outgoing.body?.replayable !== false);
      if (retries === most || !mayRepeat || exchange.ended || !budget.allowsRetry) return reply;
      // A later step may have read the caller's body, and then holds the only copy.
      if (outgoing.body?.replayable === false) outgoing.body = attempt.outgoing.body;
      outgoing.failedHosts = attempt.outgoing.failedHosts;
      log.trouble(
        {
          route: exchange.route?.name,
          service: outgoing.host?.origin,
          cause: reply.failure?.cause ?? `it answered ${reply.status}`,
        },
        'A call is repeated',
      );
      discard(reply);
      attempt.end();
      const pause = delay * 2 ** Math.min(retries, MOST_DOUBLINGS) * (0.5 + Math.random() / 2);
      if (pause > 0) await sleep(clock, pause);
    }
  }

  return (exchange, next) => {
    if (exchange.note !== undefined) return next(exchange);
    if (!repeatsUnsafe && !IDEMPOTENT.has(exchange.outgoing.method)) return tryAll(exchange, next, false);
    return withKeptBody(exchange, () => tryAll(exchange, next, true));
  };
}
