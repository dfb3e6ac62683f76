import { closeSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import { DatabaseSync } from '@photostructure/sqlite';
import { type Dialect, SqliteDialect, type SqliteStatement } from 'kysely';
import { LRUCache } from 'lru-cache';
import { makeDataFolder } from './data-folder.ts';

/** Calls block the event loop, so another process's write is not waited for long. */
const BUSY_TIMEOUT = 2000;

export function sqliteDialect(path: string): Dialect {
  createPrivately(path);
  const database = new DatabaseSync(path);
  // A key that was deleted, or stored in clear before it was encrypted, must not linger in free pages.
  database.exec(`pragma busy_timeout = ${BUSY_TIMEOUT}; pragma foreign_keys = on; pragma secure_delete = on`);

  const statements = new LRUCache<string, SqliteStatement>({
    max: 200,
    memoMethod(text) {
      const statement = database.prepare(text);
      return {
        reader: statement.columns().length > 0,
        all: (values) => statement.all(...(values as [])),
        run: (values) => statement.run(...(values as [])),
        iterate: (values) => statement.iterate(...(values as [])),
      };
    },
  });
  return new SqliteDialect({ database: { prepare: (text) => statements.memo(text), close: () => database.close() } });
}

/** SQLite gives its journal files the mode of the database. */
function createPrivately(path: string): void {
  makeDataFolder(dirname(path));
  try {
    closeSync(openSync(path, 'wx', 0o600));
  } catch (error) {
    // An existing file is not opened here: closing it would drop the locks that this process holds on it.
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
  }
}
