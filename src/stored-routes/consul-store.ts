import { gunzipSync, gzipSync } from 'node:zlib';
import type { Clock } from '../clock.ts';
import type { ConsulAddress } from '../services/discovery/consul/client.ts';
import { ConsulClient } from '../services/discovery/consul/client.ts';
import { jsonIn } from '../services/discovery/registry.ts';
import { quote } from '../text.ts';
import type { Draft, Revision, RouteStore, VersionInfo } from './store.ts';
import { DraftRefused, KEPT_VERSIONS, revisionIn } from './store.ts';

const LARGEST_VALUE = 512 * 1024;
const UNKNOWN_AUTHOR = 'consul';

/** The key holds plain JSON, as Ocelot's does. A version is its ModifyIndex, and earlier ones are under `{key}.history/`. */
export class ConsulRouteStore implements RouteStore {
  readonly name: string;
  private readonly client: ConsulClient;
  private readonly path: string;
  private readonly clock: Clock;

  constructor(address: ConsulAddress, key: string, clock: Clock) {
    this.name = `the Consul key ${quote(key)}`;
    this.client = new ConsulClient(address);
    this.path = `kv/${key.split('/').map(encodeURIComponent).join('/')}`;
    this.clock = clock;
  }

  async latest(): Promise<Revision | undefined> {
    const [entry] = await this.read(this.path);
    return (
      entry && {
        version: entry.index,
        text: entry.value.toString().replace(/^\ufeff/, ''),
        author: UNKNOWN_AUTHOR,
        createdAt: this.clock.now(),
      }
    );
  }

  async save(draft: Draft, after: number): Promise<Revision | undefined> {
    const size = Buffer.byteLength(draft.text);
    if (size > LARGEST_VALUE) throw new DraftRefused(`it has ${size} bytes, and Consul keeps at most 512 KiB in a key`);
    if (jsonIn(await this.client.call(this.path, { cas: String(after) }, { method: 'PUT', body: draft.text })) !== true)
      return undefined;
    const latest = await this.latest();
    // Another writer has already replaced it.
    if (latest?.text !== draft.text) return undefined;
    const revision = { ...latest, ...draft };
    await this.keep(revision, {});
    return revision;
  }

  async versions(): Promise<VersionInfo[]> {
    const entries = await this.read(`${this.path}.history/`, { recurse: '' });
    return entries
      .flatMap(({ value }) => unpacked(value) ?? [])
      .map(({ version, author, createdAt }) => ({ version, author, createdAt }))
      .sort((a, b) => b.version - a.version);
  }

  async version(number: number): Promise<Revision | undefined> {
    const [entry] = await this.read(`${this.path}.history/${number}`);
    return entry && unpacked(entry.value);
  }

  async *changes(signal: AbortSignal): AsyncGenerator<void> {
    for await (const answer of this.client.follow(this.path, {}, this.clock, signal)) {
      if (answer.status !== 404) jsonIn(answer);
      yield;
    }
  }

  /** What was written straight to the key gets its place in the history too. */
  remember(revision: Revision): Promise<void> {
    return this.keep(revision, { cas: '0' });
  }

  /** A token that may only read still follows the key, so a failure here is none of the store. */
  private async keep(revision: Revision, query: { cas?: string }): Promise<void> {
    const history = `${this.path}.history/`;
    try {
      const body = gzipSync(JSON.stringify(revision)).toString('base64');
      if (jsonIn(await this.client.call(history + revision.version, query, { method: 'PUT', body })) !== true) return;
      const keys: string[] = jsonIn(await this.client.call(history, { keys: '' }));
      const numbers = keys
        .map((key) => Number(key.split('/').at(-1)))
        .filter(Number.isInteger)
        .sort((a, b) => b - a);
      for (const number of numbers.slice(KEPT_VERSIONS))
        await this.client.call(history + number, {}, { method: 'DELETE' });
    } catch {}
  }

  private async read(path: string, query: Record<string, string> = {}): Promise<{ index: number; value: Buffer }[]> {
    const answer = await this.client.call(path, query);
    if (answer.status === 404) return [];
    const entries = jsonIn(answer);
    if (!Array.isArray(entries) || !entries.every((entry) => Number.isSafeInteger(entry?.ModifyIndex)))
      throw new Error('its answer is not a list of keys');
    return entries.map(({ ModifyIndex, Value }) => ({
      index: ModifyIndex,
      value: Buffer.from(String(Value ?? ''), 'base64'),
    }));
  }
}

function unpacked(value: Buffer): Revision | undefined {
  try {
    return revisionIn(
      gunzipSync(Buffer.from(value.toString(), 'base64'), { maxOutputLength: 8 * LARGEST_VALUE }).toString(),
    );
  } catch {
    return undefined;
  }
}
