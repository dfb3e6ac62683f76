import { isIPv6 } from 'node:net';
import type { Clock, Timer } from '../../clock.ts';
import { sleep } from '../../clock.ts';
import type { Resource } from '../../gateway/resources.ts';
import { backOff, type Outage } from '../../outage.ts';
import { messageOf } from '../../text.ts';
import type { Instance, Registry, WantedService } from './registry.ts';

/** Start-up waits this long for a first list, and then goes on without one. */
const FIRST_LIST_WAIT = 3000;
/** A registry that comes back may have forgotten its services, which take a while to register again. */
const EMPTY_LIST_DOUBT = 90_000;
const MOST_INSTANCES = 10_000;

/** A registry, with what all its watches share. */
export interface OpenRegistry {
  readonly registry: Registry;
  readonly outage: Outage;
  readonly clock: Clock;
}

/** Follows one service, off the request path. Its last good list stays through an outage. */
export class ServiceWatch implements Resource {
  instances: readonly Instance[] = [];
  /** `ready` has resolved. */
  isSettled = false;
  private fault: string | undefined = 'the registry has not answered yet';
  private doubtsUntil = 0;
  private emptying: Timer | undefined;
  private firstAnswer: Promise<void> | undefined;
  private readonly stopping = new AbortController();
  private readonly source: OpenRegistry;
  private readonly service: WantedService;

  constructor(source: OpenRegistry, service: WantedService) {
    this.source = source;
    this.service = service;
  }

  get trouble(): string | undefined {
    return this.fault ?? this.source.registry.hint;
  }

  ready(): Promise<void> {
    this.firstAnswer ??= new Promise((resolve) => {
      const { clock } = this.source;
      const settle = (): void => {
        clock.cancel(timer);
        this.isSettled = true;
        resolve();
      };
      const timer = clock.after(FIRST_LIST_WAIT, settle);
      void this.follow(settle);
    });
    return this.firstAnswer;
  }

  stop(): void {
    this.stopping.abort();
    this.source.clock.cancel(this.emptying);
    this.source.outage.forget(this);
  }

  private async follow(onAnswer: () => void): Promise<void> {
    const { registry, outage, clock } = this.source;
    const { signal } = this.stopping;
    for (let failures = 0; !signal.aborted; ) {
      try {
        for await (const instances of registry.watch(this.service, signal)) {
          if (failures > 0) this.doubtsUntil = clock.now() + EMPTY_LIST_DOUBT;
          this.adopt(instances);
          failures = 0;
          outage.recover(this);
          onAnswer();
        }
      } catch (error) {
        failures++;
        clock.cancel(this.emptying);
        this.fault = messageOf(error);
        if (!signal.aborted) outage.fail({ service: this.service.name, cause: this.fault }, this);
      }
      onAnswer();
      await sleep(clock, backOff(failures), signal);
    }
    onAnswer();
  }

  private adopt(listed: readonly Instance[]): void {
    const { clock } = this.source;
    if (!Array.isArray(listed) || listed.length > MOST_INSTANCES)
      throw new Error(`its answer is not a list of at most ${MOST_INSTANCES} instances`);
    const instances = listed.filter(isSound);
    if (instances.length === 0 && listed.length > 0) throw new Error('no instance has a usable host and port');
    this.fault = undefined;
    clock.cancel(this.emptying);
    if (instances.length > 0) this.doubtsUntil = 0;
    const take = (): void => {
      if (JSON.stringify(instances) !== JSON.stringify(this.instances)) this.instances = instances;
    };
    if (clock.now() < this.doubtsUntil) this.emptying = clock.after(this.doubtsUntil - clock.now(), take);
    else take();
  }
}

function isSound(instance: Instance | undefined): boolean {
  const { host, port = 0, weight = 1, version = '' } = instance ?? {};
  const isHost = typeof host === 'string' && (/^[\w.-]{1,253}$/.test(host) || isIPv6(host));
  const isPort = Number.isInteger(port) && port > 0 && port < 65_536;
  return isHost && isPort && Number.isFinite(weight) && weight >= 0 && typeof version === 'string';
}
