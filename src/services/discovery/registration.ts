import { networkInterfaces } from 'node:os';
import type { Clock } from '../../clock.ts';
import { sleep } from '../../clock.ts';
import { backOff } from '../../outage.ts';

/** One registry's way of listing this process. Each call rejects if it did not succeed. */
export interface Registrar {
  /** Milliseconds between two renewals. */
  readonly interval: number;
  register(): Promise<void>;
  renew(): Promise<void>;
  deregister(): Promise<void>;
}

export const REGISTRATION_TIMEOUT = 3000;

/** Keeps this process in a registry, also after the registry has forgotten it. */
export class Registration {
  private running: Promise<void> | undefined;
  private ending: Promise<void> | undefined;
  private readonly stopping = new AbortController();
  private readonly registrar: Registrar;
  private readonly clock: Clock;

  constructor(registrar: Registrar, clock: Clock) {
    this.registrar = registrar;
    this.clock = clock;
  }

  /** Resolves after the first try. `onTry` hears of each, with its failure if it had one. */
  begin(onTry: (error: unknown) => void): Promise<void> {
    return new Promise((resolve) => {
      this.running = this.keepUp((error) => {
        onTry(error);
        resolve();
      });
    });
  }

  /** A registry that cannot be told drops the entry when it expires. */
  end(): Promise<void> {
    this.stopping.abort();
    // A renewal under way would list it again.
    this.ending ??= Promise.resolve(this.running?.then(() => this.registrar.deregister())).catch(() => {});
    return this.ending;
  }

  private async keepUp(onTry: (error: unknown) => void): Promise<void> {
    const { registrar, clock, stopping } = this;
    for (let failures = 0, isListed = false; !stopping.signal.aborted; ) {
      try {
        await (isListed ? registrar.renew().catch(() => registrar.register()) : registrar.register());
        failures = 0;
        onTry(undefined);
      } catch (error) {
        failures++;
        onTry(error);
      }
      isListed = failures === 0;
      await sleep(clock, isListed ? registrar.interval : backOff(failures, registrar.interval), stopping.signal);
    }
  }
}

/** The address by which other machines most likely reach this one. */
export function ownAddress(): string {
  const all = Object.values(networkInterfaces()).flatMap((addresses) => addresses ?? []);
  return all.find(({ internal, family }) => !internal && family === 'IPv4')?.address ?? '127.0.0.1';
}
