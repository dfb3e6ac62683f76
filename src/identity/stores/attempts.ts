import { sql } from 'kysely';
import type { Clock } from '../../clock.ts';
import type { Database } from '../../storage/database.ts';
import { digestOf } from './grants.ts';

export interface Attempts {
  /** Counts one, before it is judged. The `most`th starts a lockout of `seconds`. */
  admit(key: string, most: number, seconds: number): Promise<boolean>;
  refund(key: string): Promise<void>;
  clear(key: string): Promise<void>;
}

/** Counts tries for all instances. Keys are hashed, since people type their password where the name belongs. */
export class StoredAttempts implements Attempts {
  private readonly database: Database;
  private readonly clock: Clock;

  constructor(database: Database, clock: Clock) {
    this.database = database;
    this.clock = clock;
  }

  /**
   * Counts a try before it is made, so that parallel ones cannot pass the limit, and says whether it may be.
   * The try that reaches the limit starts the `seconds` anew; those past it do not.
   */
  async admit(key: string, most: number, seconds: number): Promise<boolean> {
    const now = this.clock.now();
    const until = now + Math.ceil(seconds * 1000);
    const isOver = sql`margay_attempts.expires_at <= ${now}`;
    const { count } = await this.database.run((db) =>
      db
        .insertInto('margay_attempts')
        .values({ id: digestOf(key), count: 1, expires_at: until })
        .onConflict((conflict) =>
          conflict.column('id').doUpdateSet({
            count: sql`case when ${isOver} then 1 else margay_attempts.count + 1 end`,
            expires_at: sql`case when ${isOver} or margay_attempts.count + 1 = ${most} then excluded.expires_at else margay_attempts.expires_at end`,
          }),
        )
        .returning('count')
        .executeTakeFirstOrThrow(),
    );
    return count <= most;
  }

  /** Takes back one try, which turned out to be sound. */
  async refund(key: string): Promise<void> {
    await this.database.run((db) =>
      db
        .updateTable('margay_attempts')
        .set({ count: sql`count - 1` })
        .where('id', '=', digestOf(key))
        .where('count', '>', 0)
        .execute(),
    );
  }

  async clear(key: string): Promise<void> {
    await this.database.run((db) => db.deleteFrom('margay_attempts').where('id', '=', digestOf(key)).execute());
  }
}
