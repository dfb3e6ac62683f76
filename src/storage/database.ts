import { type Dialect, Kysely, sql } from 'kysely';
import { StartError } from '../gateway/resources.ts';
import { messageOf } from '../text.ts';
import { migrate } from './migrations.ts';
import type { DatabaseAddress } from './options.ts';
import type { Tables } from './tables.ts';

/** A query failed. Callers answer 503, and never take it for "not found". */
export class StorageUnavailable extends Error {}

export class Database {
  private readonly db: Kysely<Tables>;
  readonly kind: DatabaseAddress['kind'];

  private constructor(dialect: Dialect, kind: DatabaseAddress['kind']) {
    this.db = new Kysely({ dialect });
    this.kind = kind;
  }

  /** Connects, and makes or migrates the tables. */
  static async open(address: DatabaseAddress): Promise<Database> {
    let database: Database | undefined;
    try {
      const dialect =
        address.kind === 'sqlite'
          ? (await import('./sqlite.ts')).sqliteDialect(address.path)
          : (await import('./postgres.ts')).postgresDialect(address.url);
      database = new Database(dialect, address.kind);
      await migrate(database.db, address.kind);
      // A commit is then in the operating system's hands, with no wait for the disk on the event loop.
      await database.pragma('journal_mode = wal');
      await database.pragma('synchronous = normal');
      return database;
    } catch (error) {
      await database?.close();
      const name = address.kind === 'sqlite' ? address.path : 'in Storage.Database';
      throw new StartError(`The database ${name} cannot be used: ${messageOf(error)}.`);
    }
  }

  async run<Result>(query: (db: Kysely<Tables>) => Promise<Result>): Promise<Result> {
    try {
      return await query(this.db);
    } catch (error) {
      throw new StorageUnavailable(`the database failed: ${messageOf(error)}`, { cause: error });
    }
  }

  /** Its first statement must write: SQLite does not wait for a lock that a reader asks for. */
  transaction<Result>(work: (db: Kysely<Tables>) => Promise<Result>): Promise<Result> {
    return this.run((db) => db.transaction().execute(work));
  }

  /** Removes the old copies of changed rows from SQLite's files. */
  scrub(): Promise<void> {
    return this.pragma('wal_checkpoint(truncate)');
  }

  close(): Promise<void> {
    return this.db.destroy().catch(() => {});
  }

  private async pragma(text: string): Promise<void> {
    if (this.kind === 'sqlite') await sql.raw(`pragma ${text}`).execute(this.db);
  }
}
