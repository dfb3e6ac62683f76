import type { Log, LogFields } from './telemetry/log.ts';

/** Tells of trouble when it begins and when it ends, however many parts meet it and however often. */
export class Outage {
  private readonly failing = new Set<unknown>();
  private readonly log: Log;
  private readonly began: string;
  private readonly ended: string;

  constructor(log: Log, began: string, ended: string) {
    this.log = log;
    this.began = began;
    this.ended = ended;
  }

  fail(fields: LogFields, part: unknown = this): void {
    if (this.failing.size === 0) this.log.warn(fields, this.began);
    this.failing.add(part);
  }

  recover(part: unknown = this): void {
    if (this.failing.delete(part) && this.failing.size === 0) this.log.info({}, this.ended);
  }

  forget(part: unknown): void {
    this.failing.delete(part);
  }
}

const SHORTEST_PAUSE = 500;

/** Milliseconds to wait after so many failures in a row. Jitter keeps a fleet from returning all at once. */
export function backOff(failures: number, longest = 30_000): number {
  return Math.min(SHORTEST_PAUSE * 2 ** Math.max(0, failures - 1), longest) * (0.5 + Math.random() / 2);
}
