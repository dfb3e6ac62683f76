import type { Clock } from '../clock.ts';
import { sleep } from '../clock.ts';
import { digestOfDocument } from '../config/document.ts';
import { type SharedRedis, script } from '../storage/redis.ts';
import type { Storage } from '../storage/storage.ts';
import type { Draft, Revision, RouteStore, VersionInfo } from './store.ts';
import { KEPT_VERSIONS, revisionIn } from './store.ts';

const POLL_INTERVAL = 1000;
const CHANNEL = 'routes';

/** One row for each version. Redis, if there is one, tells of a change at once and spares the database the large reads. */
export class SqlRouteStore implements RouteStore {
  readonly name = 'the database';
  private last: Revision | undefined;
  private signalled = new AbortController();
  private readonly storage: Storage;
  private readonly gateway: string;
  private readonly redis: SharedRedis | undefined;
  private readonly clock: Clock;

  constructor(storage: Storage, gateway: string, redis: SharedRedis | undefined, clock: Clock) {
    this.storage = storage;
    this.gateway = gateway;
    this.redis = redis;
    this.clock = clock;
    void redis?.listen(CHANNEL, () => this.signalled.abort());
  }

  async latest(): Promise<Revision | undefined> {
    const head = await this.storage.run((db) =>
      db
        .selectFrom('margay_routes')
        .select(['version', 'digest', 'base', 'author', 'created_at as createdAt'])
        .where('gateway', '=', this.gateway)
        .orderBy('version', 'desc')
        .limit(1)
        .executeTakeFirst(),
    );
    if (head === undefined) return undefined;
    const { digest, base, ...info } = head;
    if (this.last?.version === info.version && this.last.createdAt === info.createdAt) return this.last;
    // The database says what is true, and a copy counts only if it matches.
    const text = (await this.cached())?.text;
    const isCached = text !== undefined && digestOfDocument(text) === digest;
    this.last = isCached ? { ...info, base: base ?? undefined, text } : await this.version(info.version);
    return this.last;
  }

  async save(draft: Draft, after: number): Promise<Revision | undefined> {
    const { gateway, storage } = this;
    const { text, author, base = null } = draft;
    const revision = { ...draft, version: after + 1, createdAt: this.clock.now() };
    const row = {
      gateway,
      version: revision.version,
      document: text,
      digest: digestOfDocument(text),
      base,
      author,
      created_at: revision.createdAt,
    };
    // The primary key is the compare-and-set. The look before it is for a version so old that its successor is gone.
    if (((await this.latest())?.version ?? 0) !== after) return undefined;
    const saved = await storage.run((db) =>
      db
        .insertInto('margay_routes')
        .values(row)
        .onConflict((conflict) => conflict.doNothing())
        .returning('version')
        .executeTakeFirst(),
    );
    if (saved === undefined) return undefined;
    await storage
      .run((db) =>
        db
          .deleteFrom('margay_routes')
          .where('gateway', '=', gateway)
          .where('version', '<=', revision.version - KEPT_VERSIONS)
          .execute(),
      )
      .catch(() => {});
    await this.remember(revision);
    const { redis } = this;
    await redis?.run((client) => client.publish(redis.keyOf(CHANNEL), String(revision.version)));
    return revision;
  }

  versions(): Promise<VersionInfo[]> {
    return this.storage.run((db) =>
      db
        .selectFrom('margay_routes')
        .select(['version', 'author', 'created_at as createdAt'])
        .where('gateway', '=', this.gateway)
        .orderBy('version', 'desc')
        .limit(KEPT_VERSIONS)
        .execute(),
    );
  }

  async version(number: number): Promise<Revision | undefined> {
    const row = await this.storage.run((db) =>
      db
        .selectFrom('margay_routes')
        .select(['version', 'author', 'created_at as createdAt', 'base', 'document as text'])
        .where('gateway', '=', this.gateway)
        .where('version', '=', number)
        .executeTakeFirst(),
    );
    return row && { ...row, base: row.base ?? undefined };
  }

  async *changes(signal: AbortSignal): AsyncGenerator<void> {
    const wake = (): void => this.signalled.abort();
    signal.addEventListener('abort', wake);
    try {
      while (!signal.aborted) {
        this.signalled = new AbortController();
        yield;
        await sleep(this.clock, POLL_INTERVAL, this.signalled.signal);
      }
    } finally {
      signal.removeEventListener('abort', wake);
    }
  }

  async remember(revision: Revision): Promise<void> {
    const { redis } = this;
    await redis?.evaluate(REMEMBER, [redis.keyOf(CHANNEL)], [revision.createdAt, JSON.stringify(revision)]);
  }

  async cached(): Promise<Revision | undefined> {
    const { redis } = this;
    return revisionIn(await redis?.run((client) => client.hget(redis.keyOf(CHANNEL), 'revision')));
  }

  close(): void {
    this.redis?.stop();
  }
}

/** An instance that lags must not put an older one back. */
const REMEMBER = script(`
if tonumber(redis.call('HGET', KEYS[1], 'at') or 0) <= tonumber(ARGV[1]) then redis.call('HSET', KEYS[1], 'at', ARGV[1], 'revision', ARGV[2]) end
return 1`);
