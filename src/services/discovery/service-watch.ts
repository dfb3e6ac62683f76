import { isIPv6 } from 'node:net';
import type { Clock } from '../../clock.ts';
import { sleep } from '../../clock.ts';
import type { Resource } from '../../gateway/resources.ts';
import type { Log } from '../../telemetry/log.ts';
import { messageOf } from '../../text.ts';
import type { Instance, Registry, WantedService } from './registry.ts';

/** Start-up waits this long for a first list, and then goes on without one. */
const FIRST_LIST_WAIT = 3000;
const SHORTEST_PAUSE = 500;
const LONGEST_PAUSE = 30_000;
const MOST_INSTANCES = 10_000;

/** Follows one service, off the request path. Its last good list stays through an outage. */
export class ServiceWatch implements Resource {
  instances: readonly Instance[] = [];
  trouble: string | undefined = 'the registry has not answered yet';
  private isFailing = false;
  private firstAnswer: Promise<void> | undefined;
  private readonly stopping = new AbortController();
  private readonly registry: Registry;
  private readonly service: WantedService;
  private readonly clock: Clock;
  private readonly log: Log;

  constructor(registry: Registry, service: WantedService, clock: Clock, log: Log) {
    this.registry = registry;
    this.service = service;
    this.clock = clock;
    this.log = log;
  }

  ready(): Promise<void> {
    this.firstAnswer ??= new Promise((resolve) => {
      const timer = this.clock.after(FIRST_LIST_WAIT, resolve);
      void this.follow(() => {
        this.clock.cancel(timer);
        resolve();
      });
    });
    return this.firstAnswer;
  }

  stop(): void {
    this.stopping.abort();
  }

  private async follow(onAnswer: () => void): Promise<void> {
    const { signal } = this.stopping;
    const service = this.service.name;
    for (let pause = SHORTEST_PAUSE; !signal.aborted; pause = Math.min(2 * pause, LONGEST_PAUSE)) {
      try {
        for await (const instances of this.registry.watch(this.service, signal)) {
          this.adopt(instances);
          if (this.isFailing) this.log.info({ service }, 'The registry answers again');
          this.isFailing = false;
          pause = SHORTEST_PAUSE;
          onAnswer();
        }
      } catch (error) {
        this.trouble = messageOf(error);
        if (!this.isFailing && !signal.aborted)
          this.log.warn({ service, cause: this.trouble }, 'The registry cannot be read; its last list stays in use');
        this.isFailing = true;
      }
      onAnswer();
      await sleep(this.clock, pause * (0.5 + Math.random() / 2), signal);
    }
  }

  private adopt(listed: readonly Instance[]): void {
    if (!Array.isArray(listed) || listed.length > MOST_INSTANCES)
      throw new Error(`its answer is not a list of at most ${MOST_INSTANCES} instances`);
    const instances = listed.filter(isSound);
    if (instances.length === 0 && listed.length > 0) throw new Error('no instance has a usable host and port');
    this.trouble = undefined;
    if (JSON.stringify(instances) !== JSON.stringify(this.instances)) this.instances = instances;
  }
}

function isSound(instance: Instance | undefined): boolean {
  const { host, port = 0, weight = 1, version = '' } = instance ?? {};
  const isHost = typeof host === 'string' && (/^[\w.-]{1,253}$/.test(host) || isIPv6(host));
  return (
    isHost &&
    Number.isInteger(port) &&
    port > 0 &&
    port < 65_536 &&
    Number.isFinite(weight) &&
    weight >= 0 &&
    typeof version === 'string'
  );
}
