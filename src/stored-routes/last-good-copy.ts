import { hash, randomUUID } from 'node:crypto';
import { readFile, rename, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { parseObject } from '../json.ts';
import { makeDataFolder } from '../storage/data-folder.ts';
import type { DatabaseAddress } from '../storage/options.ts';
import type { RouteStoreAddress } from './address.ts';
import type { Revision } from './store.ts';
import { revisionIn } from './store.ts';

/** The routes that were last served, on this machine's disk, for a start while the store is down. */
export class LastGoodCopy {
  private readonly path: string;
  private readonly store: string;

  constructor(address: RouteStoreAddress) {
    this.path = address.copy;
    const place =
      address.kind === 'Consul'
        ? [address.consul.origin, address.consul.datacenter, address.key]
        : withoutPassword(address.database);
    this.store = hash('sha256', JSON.stringify([address.kind, place]), 'base64url');
  }

  /** A copy from another store counts for nothing. */
  async read(): Promise<Revision | undefined> {
    const json = await readFile(this.path, 'utf8').catch(() => '');
    return parseObject(json)?.store === this.store ? revisionIn(json) : undefined;
  }

  async write(revision: Revision): Promise<void> {
    const draft = `${this.path}.${randomUUID()}`;
    makeDataFolder(dirname(this.path));
    try {
      await writeFile(draft, JSON.stringify({ ...revision, format: 1, store: this.store }), {
        mode: 0o600,
        flush: true,
      });
      await rename(draft, this.path);
    } finally {
      await rm(draft, { force: true });
    }
  }
}

function withoutPassword(database: DatabaseAddress): string {
  return database.kind === 'sqlite' ? 'sqlite' : database.url.replace(/\/\/.*@/, '//').replace(/\?.*/, '');
}
