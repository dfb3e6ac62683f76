import type { Clock, Timer } from '../clock.ts';
import { FailureError } from '../gateway/failure.ts';
import { messageOf } from '../text.ts';
import type { Extension } from './plugins.ts';

/** The time that one run of a plugin's function has left. */
export class Allowance {
  /** The function has returned, thrown or timed out. */
  isOver = false;
  private left: number;
  private since = 0;
  private pauses = 0;
  private timer: Timer | undefined;
  private readonly clock: Clock;
  private readonly onTimeout: () => void;

  constructor(milliseconds: number, clock: Clock, onTimeout: () => void) {
    this.left = milliseconds;
    this.clock = clock;
    this.onTimeout = onTimeout;
    this.run();
  }

  /** Time spent waiting for this is not the plugin's. */
  async excusing<Value>(wait: () => Value | Promise<Value>): Promise<Value> {
    if (this.pauses++ === 0) {
      this.clock.cancel(this.timer);
      this.left -= this.clock.now() - this.since;
    }
    try {
      return await wait();
    } finally {
      if (--this.pauses === 0 && !this.isOver) this.run();
    }
  }

  end(): void {
    this.isOver = true;
    this.clock.cancel(this.timer);
  }

  private run(): void {
    this.since = this.clock.now();
    this.timer = this.clock.after(Math.max(0, this.left), this.onTimeout);
  }
}

/** Runs a plugin's code. It rejects with a `FailureError` that names the plugin, if that code throws or hangs. */
export function supervise<Result>(
  { label, context }: Omit<Extension<unknown>, 'run'>,
  run: (allowance: Allowance) => Result | Promise<Result>,
): Promise<Result> {
  return new Promise((resolve, reject) => {
    const allowance = new Allowance(context.timeout, context.clock, () => {
      allowance.end();
      reject(new FailureError('PLUGIN_FAILED', `${label} did not finish within ${context.timeout / 1000} s`));
    });
    (async () => run(allowance))()
      .finally(() => allowance.end())
      .then(resolve, (error) => reject(blame(label, error)));
  });
}

/** A failure of the gateway's own, such as a body that is too large, passes through the plugin unchanged. */
export function blame(label: string, error: unknown): FailureError {
  if (error instanceof FailureError) return error;
  const thrower = error instanceof Error ? /^\s+at (.*)/m.exec(error.stack ?? '')?.[1] : undefined;
  const what =
    error instanceof Error ? messageOf(error) : typeof error === 'string' ? error : 'it threw what is not an Error';
  return new FailureError('PLUGIN_FAILED', `${label} failed: ${what}${thrower === undefined ? '' : `, at ${thrower}`}`);
}
