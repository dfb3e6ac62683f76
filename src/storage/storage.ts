import type { Kysely } from 'kysely';
import type { Resource, Resources } from '../gateway/resources.ts';
import type { Database } from './database.ts';
import type { DatabaseAddress } from './options.ts';
import type { Tables } from './tables.ts';
/** The database, whose code loads only when it is opened. */
export class Storage implements Resource {
  /** Set once `open` has succeeded. */
  database: Database | undefined;
  private opening: Promise<Database> | undefined;
  private readonly address: DatabaseAddress;

  constructor(address: DatabaseAddress) {
    this.address = address;
  }

  async open(): Promise<void> {
    this.database = await this.connect();
  }

  /** For work that can do without it for a while: after a failure, the next call tries again. */
  connect(): Promise<Database> {
    this.opening ??= import('./database.ts')
      .then(({ Database }) => Database.open(this.address))
      .catch((error) => {
        this.opening = undefined;
        throw error;
      });
    return this.opening;
  }

  async run<Result>(query: (db: Kysely<Tables>) => Promise<Result>): Promise<Result> {
    return (await this.connect()).run(query);
  }

  stop(): void {
    this.opening?.then((database) => database.close()).catch(() => {});
  }
}

/** All that use one database in a configuration share its connections. */
export function storageAt(address: DatabaseAddress, resources: Resources): Storage {
  return resources.keep(['storage', address], () => new Storage(address));
}
