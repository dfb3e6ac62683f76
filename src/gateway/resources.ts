import { sleep, systemClock } from '../clock.ts';

/** The gateway cannot start, for a reason that its operator can mend. */
export class StartError extends Error {}

const FLUSH_TIME = 2000;

/** State that outlives one configuration: pools, balancers, keys. */
export interface Resource {
  /** Awaited before a configuration that uses it serves. If it rejects, that configuration is refused. */
  open?(): Promise<void>;
  /** Awaited after that, all at the same time. It is for waits that are bounded, and that refuse nothing. */
  ready?(): Promise<void>;
  /** Called once a configuration that uses it is serving. */
  start?(): void;
  /** Called before a drain, while requests are still taken. */
  leave?(): Promise<void>;
  /** Called after a drain, to send what is left. It gets `FLUSH_TIME`. */
  flush?(): Promise<void>;
  /** Called once no serving configuration uses it. Requests in flight may still hold it. */
  stop?(): void;
}

/** Hands a new configuration the state of the one before it, wherever the settings behind that state are the same. */
export class Resources {
  private readonly kept = new Map<string, object>();
  private previous: ReadonlyMap<string, object>;

  constructor(previous?: Resources) {
    this.previous = previous?.kept ?? new Map();
  }

  /** `identity` must hold everything that `create` depends on. */
  keep<Kept extends object>(identity: readonly unknown[], create: () => Kept): Kept {
    const key = JSON.stringify(identity);
    const resource = (this.kept.get(key) ?? this.previous.get(key) ?? create()) as Kept;
    this.kept.set(key, resource);
    return resource;
  }

  /** Opens what is new, in the order in which it was asked for. After a failure, none of it stays open. */
  async open(): Promise<void> {
    // The clock's timers do not keep the process alive, and nothing listens yet.
    const hold = setInterval(() => {}, 60_000);
    try {
      for (const resource of this.added()) await resource.open?.();
      await Promise.all(this.added().map((resource) => resource.ready?.()));
    } catch (error) {
      this.abandon();
      throw error;
    } finally {
      clearInterval(hold);
    }
  }

  /** This configuration will not serve after all. */
  abandon(): void {
    for (const resource of this.added()) resource.stop?.();
  }

  /** Until this is called, the earlier configuration is untouched, so a refused reload changes nothing. */
  takeOver(): void {
    for (const [key, resource] of this.previous) if (!this.kept.has(key)) (resource as Resource).stop?.();
    this.startAdded();
    this.previous = new Map();
  }

  startAdded(): void {
    for (const resource of this.added()) resource.start?.();
  }

  async flush(): Promise<void> {
    const flushing = [...this.kept.values()].flatMap((resource: Resource) => resource.flush?.() ?? []);
    await Promise.race([Promise.all(flushing), sleep(systemClock, FLUSH_TIME)]);
  }

  /** For a command that needs services' hosts, and nothing else. */
  async onlyReady(): Promise<void> {
    await Promise.all(this.added().map((resource) => resource.ready?.()));
  }

  async leave(): Promise<void> {
    await Promise.all([...this.kept.values()].map((resource: Resource) => resource.leave?.()));
  }

  stop(): void {
    for (const resource of this.kept.values()) (resource as Resource).stop?.();
    this.kept.clear();
  }

  private added(): Resource[] {
    return [...this.kept].filter(([key]) => !this.previous.has(key)).map(([, resource]) => resource);
  }
}
