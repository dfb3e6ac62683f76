import { setImmediate as turn } from 'node:timers/promises';
import type { Database } from '../../storage/database.ts';

/** Small, since SQLite deletes on the event loop that proxies. */
const BATCH = 200;

/** Deletes what has expired. Reads never depend on this: they look at the time themselves. */
export async function sweep(database: Database, now: number, signal?: AbortSignal): Promise<void> {
  for (const table of ['margay_grants', 'margay_attempts'] as const) {
    for (let deleted = BATCH; deleted === BATCH && !signal?.aborted; await turn()) {
      const { numDeletedRows } = await database.run((db) =>
        db
          .deleteFrom(table)
          .where('id', 'in', db.selectFrom(table).select('id').where('expires_at', '<=', now).limit(BATCH))
          // PostgreSQL checks this again on a row that was renewed meanwhile.
          .where('expires_at', '<=', now)
          .executeTakeFirst(),
      );
      deleted = Number(numDeletedRows);
    }
  }
}
