/** The one source of time, so that tests of expiry and timeouts need not sleep. */
export interface Clock {
  /** Milliseconds since 1970. */
  now(): number;
  /** The timer never keeps the process alive. */
  after(milliseconds: number, action: () => void): Timer;
  cancel(timer: Timer | undefined): void;
}

export type Timer = object;

// Node fires a longer delay at once.
const LONGEST_DELAY = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: Date.now,
  after: (milliseconds, action) => setTimeout(action, Math.min(milliseconds, LONGEST_DELAY)).unref(),
  cancel: (timer) => clearTimeout(timer as NodeJS.Timeout | undefined),
};

/** Resolves early if `signal` aborts. */
export function sleep(clock: Clock, milliseconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      clock.cancel(timer);
      signal?.removeEventListener('abort', wake);
      resolve();
    };
    const timer = clock.after(milliseconds, wake);
    signal?.addEventListener('abort', wake);
    if (signal?.aborted) wake();
  });
}
