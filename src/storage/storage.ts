import type { Resource } from '../gateway/resources.ts';
import type { Database } from './database.ts';
import type { DatabaseAddress } from './options.ts';

/** A database as a resource. Its code loads only when it is opened. */
export class Storage implements Resource {
  database: Database | undefined;
  private readonly address: DatabaseAddress;

  constructor(address: DatabaseAddress) {
    this.address = address;
  }

  async open(): Promise<void> {
    this.database = await (await import('./database.ts')).Database.open(this.address);
  }

  stop(): void {
    void this.database?.close();
  }
}
