import { LRUCache } from 'lru-cache';
import type { Clock } from '../../clock.ts';
import type { Reply } from '../../gateway/reply.ts';
import { isHostsFault } from '../../gateway/reply.ts';
import type { Log } from '../../telemetry/log.ts';
import type { WrittenHost } from '../written-host.ts';
import type { HealthSettings } from './health.ts';

interface State {
  /** What the probes say. */
  isDown: boolean;
  /** Probes in a row that say otherwise. */
  dissent: number;
  /** Real requests in a row that failed. */
  failures: number;
  ejectedUntil: number;
}

const MOST_HOSTS = 10_000;

/** What probes and real requests have shown of each host. A host that nothing is known of is well. */
export class HostHealth {
  readonly settings: HealthSettings;
  /** Only hosts in some trouble. A registry's hosts come and go, so it is bounded. */
  private readonly states = new LRUCache<string, State>({ maxSize: MOST_HOSTS, sizeCalculation: () => 1 });
  private readonly clock: Clock;
  private readonly log: Log;

  constructor(settings: HealthSettings, clock: Clock, log: Log) {
    this.settings = settings;
    this.clock = clock;
    this.log = log;
  }

  isWell(id: string): boolean {
    const state = this.states.peek(id);
    return state === undefined || (!state.isDown && this.clock.now() >= state.ejectedUntil);
  }

  /** Those that are well; or all, if none is, since the checks may be what is wrong. */
  prefer(hosts: readonly WrittenHost[]): readonly WrittenHost[] {
    if (this.states.size === 0) return hosts;
    const well = hosts.filter(({ id }) => this.isWell(id));
    return well.length > 0 ? well : hosts;
  }

  countReply(id: string, reply: Reply): void {
    const { MaxFailures, EjectionDuration } = this.settings;
    const hasFailed = isHostsFault(reply);
    if (MaxFailures === 0 || (!hasFailed && (reply.failure !== undefined || !this.states.has(id)))) return;
    this.update(id, reply.failure?.cause ?? `it answered ${reply.status}`, (state) => {
      const now = this.clock.now();
      // A request from before the ejection neither ends it nor lengthens it.
      if (now < state.ejectedUntil) return;
      state.failures = hasFailed ? state.failures + 1 : 0;
      if (state.failures >= MaxFailures) state.ejectedUntil = now + EjectionDuration;
    });
  }

  /** `fault` is absent after a good probe. */
  countProbe(id: string, fault: string | undefined): void {
    const { HealthyThreshold, UnhealthyThreshold } = this.settings;
    this.update(id, fault, (state) => {
      state.dissent = (fault !== undefined) === state.isDown ? 0 : state.dissent + 1;
      if (state.dissent < (state.isDown ? HealthyThreshold : UnhealthyThreshold)) return;
      state.isDown = !state.isDown;
      state.dissent = 0;
    });
  }

  private update(id: string, cause: string | undefined, change: (state: State) => void): void {
    const wasWell = this.isWell(id);
    const state = this.states.get(id) ?? { isDown: false, dissent: 0, failures: 0, ejectedUntil: 0 };
    change(state);
    if (state.isDown || state.dissent > 0 || state.failures > 0) this.states.set(id, state);
    else this.states.delete(id);
    if (wasWell === this.isWell(id)) return;
    if (wasWell) this.log.warn({ service: id, cause }, 'A host is taken out');
    else this.log.info({ service: id }, 'A host is back');
  }
}
