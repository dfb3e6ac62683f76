import type { Clock } from '../../clock.ts';

/** Times are in milliseconds. */
export interface BreakerSettings {
  /** Failures in a row, or with a ratio the least number of calls. */
  readonly threshold: number;
  /** 0 counts failures in a row. */
  readonly ratio: number;
  readonly sampling: number;
  readonly breakTime: number;
}

const SLICES = 10;

export class Breaker {
  private isOpen = false;
  /** While open: when the next probe may go. */
  private probeAt = 0;
  /** Changes with the state, so that the result of a call from before cannot change it back. */
  private era = 0;
  private failuresInARow = 0;
  private slices: { from: number; calls: number; failures: number }[] = [];
  private readonly settings: BreakerSettings;
  private readonly clock: Clock;
  private readonly onChange: (isOpen: boolean) => void;

  constructor(settings: BreakerSettings, clock: Clock, onChange: (isOpen: boolean) => void) {
    this.settings = settings;
    this.clock = clock;
    this.onChange = onChange;
  }

  get state(): 'closed' | 'open' | 'half-open' {
    return !this.isOpen ? 'closed' : this.opensIn > 0 ? 'open' : 'half-open';
  }

  /** Milliseconds until a call would be let through. */
  get opensIn(): number {
    return this.isOpen ? Math.max(0, this.probeAt - this.clock.now()) : 0;
  }

  /** Gives the ticket that `record` wants, or nothing if the call must not be made. */
  admit(): number | undefined {
    if (!this.isOpen) return this.era;
    const now = this.clock.now();
    if (now < this.probeAt) return undefined;
    // A probe holds its place for one break at most, so one that never ends cannot keep the route shut.
    this.probeAt = now + this.settings.breakTime;
    return this.era;
  }

  /** `hasFailed` is absent where the call says nothing about the service. */
  record(ticket: number, hasFailed: boolean | undefined): void {
    if (ticket !== this.era) return;
    if (!this.isOpen) {
      if (hasFailed !== undefined && this.trips(hasFailed)) this.become(true);
    } else if (hasFailed === undefined) this.probeAt = 0;
    else this.become(hasFailed);
  }

  private trips(hasFailed: boolean): boolean {
    const { threshold, ratio, sampling } = this.settings;
    this.failuresInARow = hasFailed ? this.failuresInARow + 1 : 0;
    if (ratio === 0) return this.failuresInARow >= threshold;

    const now = this.clock.now();
    let slice = this.slices.at(-1);
    if (slice === undefined || now >= slice.from + sampling / SLICES) {
      slice = { from: now, calls: 0, failures: 0 };
      this.slices = [...this.slices, slice].slice(-SLICES - 1);
    }
    slice.calls++;
    if (!hasFailed) return false;
    slice.failures++;
    const recent = this.slices.filter(({ from }) => now - from < sampling);
    const calls = recent.reduce((sum, other) => sum + other.calls, 0);
    return calls >= threshold && recent.reduce((sum, other) => sum + other.failures, 0) / calls >= ratio;
  }

  private become(isOpen: boolean): void {
    if (isOpen !== this.isOpen) this.onChange(isOpen);
    this.isOpen = isOpen;
    this.era++;
    this.probeAt = this.clock.now() + this.settings.breakTime;
    this.failuresInARow = 0;
    this.slices = [];
  }
}
