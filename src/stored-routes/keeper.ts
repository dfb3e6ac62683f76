import { sleep } from '../clock.ts';
import type { StoredRoutes } from '../config/document.ts';
import { digestOfDocument, documentOf } from '../config/document.ts';
import { itemsOf, member } from '../config/source/tree.ts';
import type { Gateway } from '../gateway/gateway.ts';
import { StartError } from '../gateway/resources.ts';
import { oneAtATime } from '../one-at-a-time.ts';
import { backOff, Outage } from '../outage.ts';
import { SharedRedis } from '../storage/redis.ts';
import { Storage } from '../storage/storage.ts';
import { silentLog } from '../telemetry/log.ts';
import { messageOf } from '../text.ts';
import type { RouteStoreAddress } from './address.ts';
import { ConsulRouteStore } from './consul-store.ts';
import { LastGoodCopy } from './last-good-copy.ts';
import { SqlRouteStore } from './sql-store.ts';
import type { Revision, RouteStore } from './store.ts';

const FROM_FILES = 'files';
/** Short, so that an instance is soon in step again. */
const LONGEST_PAUSE = 2000;

/** Keeps a gateway serving the newest sound version in its store. */
export class RouteKeeper {
  readonly address: RouteStoreAddress;
  readonly store: RouteStore;
  /** The database of `Storage`, which also holds the audit log. */
  readonly storage: Storage;
  /** What is served. */
  revision: Revision | undefined;
  /** The store's latest version, sound or not. */
  seen = 0;
  private seenText: string | undefined;
  private readonly inTurn = oneAtATime();
  private readonly copy: LastGoodCopy;
  private readonly outage: Outage;
  private readonly stopping = new AbortController();
  private readonly gateway: Gateway;

  private constructor(gateway: Gateway, address: RouteStoreAddress, redis: SharedRedis | undefined) {
    const { clock, log } = gateway;
    this.gateway = gateway;
    this.address = address;
    this.storage = new Storage(address.database);
    this.store =
      address.kind === 'Consul'
        ? new ConsulRouteStore(address.consul, address.key, clock)
        : new SqlRouteStore(this.storage, address.name, redis, clock);
    this.copy = new LastGoodCopy(address);
    this.outage = new Outage(
      log,
      'The stored routes cannot be read; the last good ones keep serving',
      'The stored routes can be read again',
    );
  }

  static async open(gateway: Gateway, address: RouteStoreAddress): Promise<RouteKeeper> {
    // Its outage is told by the connection that requests use.
    const redis =
      address.kind !== 'Consul' && address.redis ? new SharedRedis(address.redis, gateway.clock, silentLog) : undefined;
    await redis?.open();
    const keeper = new RouteKeeper(gateway, address, redis);
    try {
      await keeper.serveFirst();
    } catch (error) {
      keeper.stop();
      throw error;
    }
    return keeper;
  }

  start(): void {
    void this.follow();
  }

  stop(): void {
    this.stopping.abort();
    this.store.close?.();
    this.storage.stop();
  }

  /** Takes up the latest version. Throws if the store cannot be read. */
  refresh(): Promise<void> {
    return this.inTurn(async () => this.take(await this.store.latest()));
  }

  async onFilesChanged(): Promise<void> {
    const takeAnew = async (): Promise<void> => {
      // What was refused beside the old files may be sound beside these.
      if (this.revision?.version !== this.seen) this.seenText = undefined;
      await this.take(await (this.address.kind === 'Files' ? this.seeded() : this.store.latest()));
      this.warnOfIgnoredFiles();
    };
    await this.inTurn(takeAnew).catch((error) => this.outage.fail({ cause: messageOf(error) }));
  }

  /** Gives nothing if another version came after `after`. */
  save(text: string, author: string, after: number): Promise<Revision | undefined> {
    return this.store.save({ text, author, base: this.base() }, after);
  }

  private storedOf({ text, base }: Pick<Revision, 'text' | 'base'>): StoredRoutes {
    return { name: this.store.name, text, base: this.address.kind === 'Files' ? (base ?? '') : undefined };
  }

  private files(): string {
    return documentOf(this.gateway.current.context.configuration.local);
  }

  private base(): string | undefined {
    return this.address.kind === 'Files' ? digestOfDocument(this.files()) : undefined;
  }

  private async serveFirst(): Promise<void> {
    const { store } = this;
    let fault = 'its latest version has errors';
    try {
      const latest = await this.seeded();
      await this.take(latest);
      if (latest === undefined || this.revision !== undefined) return this.warnOfIgnoredFiles();
    } catch (error) {
      fault = messageOf(error).replace(/\.$/, '');
      this.outage.fail({ cause: fault });
    }
    const earlier = this.seen === 0 ? [] : await store.versions().catch(() => []);
    const copies = [await store.cached?.(), await this.copy.read()]
      .flatMap((copy) => copy ?? [])
      .sort((a, b) => b.version - a.version);
    for (const fetch of [
      ...earlier.map(
        ({ version }) =>
          () =>
            store.version(version),
      ),
      ...copies.map((copy) => async () => copy),
    ]) {
      const revision = await fetch().catch(() => undefined);
      if (
        revision === undefined ||
        (revision.version === this.seen && revision.text === this.seenText) ||
        !(await this.serve(revision))
      )
        continue;
      return this.gateway.log.warn({ version: revision.version }, 'Starting from the last good copy of the routes');
    }
    // The files may be older than the store, and allow what it has since forbidden.
    throw new StartError(
      `The routes in ${store.name} cannot be used (${fault}), and there is no earlier copy of them.`,
    );
  }

  /** An empty store, or one made from other files than these, gets the files' routes. */
  private async seeded(): Promise<Revision | undefined> {
    const { store } = this;
    const latest = await store.latest();
    if (latest !== undefined && (this.address.kind !== 'Files' || latest.base === this.base())) return latest;
    try {
      return (await this.save(this.files(), FROM_FILES, latest?.version ?? 0)) ?? (await store.latest());
    } catch (error) {
      this.gateway.log.warn(
        { store: store.name, cause: messageOf(error) },
        "The files' routes are served, but could not be stored",
      );
      return undefined;
    }
  }

  private async take(latest: Revision | undefined): Promise<void> {
    const { log } = this.gateway;
    if ((latest?.version ?? 0) === this.seen && latest?.text === this.seenText) return;
    this.seen = latest?.version ?? 0;
    this.seenText = latest?.text;
    if (latest === undefined)
      return (
        this.revision &&
        log.warn({ store: this.store.name }, 'The stored routes are gone; the last good ones keep serving')
      );
    // Another instance has other files, as in a rolling update.
    if (this.address.kind === 'Files' && latest.base !== this.base()) return;
    if (!(await this.serve(latest))) return;
    await this.store.remember(latest);
    await this.copy
      .write(latest)
      .catch((error) =>
        log.warn(
          { cause: messageOf(error) },
          'No copy of the routes can be kept for a start while their store is down; set Storage.Folder',
        ),
      );
  }

  private async serve(revision: Revision): Promise<boolean> {
    const isServed = await this.gateway.serveStored(this.storedOf(revision));
    if (isServed) this.revision = revision;
    return isServed;
  }

  private warnOfIgnoredFiles(): void {
    const { written, local } = this.gateway.current.context.configuration;
    if (written === local || (this.address.kind !== 'Files' && itemsOf(member(local, 'Routes')).length === 0)) return;
    this.gateway.log.warn(
      { store: this.store.name, version: this.revision?.version },
      'The stored routes are served, and differ from those in the files',
    );
  }

  private async follow(): Promise<void> {
    const { signal } = this.stopping;
    for (let failures = 0; !signal.aborted; ) {
      try {
        for await (const _ of this.store.changes(signal)) {
          await this.refresh();
          failures = 0;
          this.outage.recover();
        }
      } catch (error) {
        if (!signal.aborted) this.outage.fail({ cause: messageOf(error) });
        await sleep(this.gateway.clock, backOff(++failures, LONGEST_PAUSE), signal);
      }
    }
  }
}
