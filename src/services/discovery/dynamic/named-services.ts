import type { Resource, Resources } from '../../../gateway/resources.ts';
import type { Route } from '../../../gateway/route.ts';
import type { WantedService } from '../registry.ts';
import type { OpenRegistry } from '../service-watch.ts';
import { ServiceWatch } from '../service-watch.ts';

export interface NamedService {
  readonly watch: ServiceWatch;
  usedAt: number;
  /** Its route, the configuration that it was built for, and the state that only it uses. */
  built?: { readonly route: Route; readonly owner: object; readonly resources: Resources };
}

const IDLE_TIME = 600_000;
const NEW_IN_A_SECOND = 50;

/** The services that callers have named. Made-up names can push out only each other, or a service that nobody uses. */
export class NamedServices implements Resource {
  readonly byName = new Map<string, NamedService>();
  private second = 0;
  private added = 0;
  private readonly source: OpenRegistry;
  private readonly most: number;

  constructor(source: OpenRegistry, most: number) {
    this.source = source;
    this.most = most;
  }

  /** Gives the reason where there is no room. */
  obtain(name: string, service: WantedService): NamedService | string {
    const now = this.source.clock.now();
    const known = this.byName.get(name);
    if (known !== undefined) return Object.assign(known, { usedAt: now });

    const second = Math.floor(now / 1000);
    this.added = second === this.second ? this.added + 1 : 1;
    this.second = second;
    if (this.added > NEW_IN_A_SECOND) return `over ${NEW_IN_A_SECOND} new services were named in a second`;
    if (this.byName.size >= this.most && !this.makeRoom(now)) return `MaxServices, ${this.most}, are in use`;
    const entry = { watch: new ServiceWatch(this.source, service), usedAt: now };
    this.byName.set(name, entry);
    return entry;
  }

  stop(): void {
    for (const name of this.byName.keys()) this.drop(name);
  }

  private makeRoom(now: number): boolean {
    for (const [name, { watch, usedAt }] of this.byName) {
      if (watch.instances.length === 0 || now - usedAt > IDLE_TIME) return this.drop(name);
    }
    return false;
  }

  private drop(name: string): boolean {
    const entry = this.byName.get(name);
    entry?.watch.stop();
    entry?.built?.resources.abandon();
    return this.byName.delete(name);
  }
}
