import { generateKeyPair, type KeyObject } from 'node:crypto';
import { promisify } from 'node:util';
import type { Database } from '../../storage/database.ts';
import type { Tables } from '../../storage/tables.ts';
import type { KeySettings } from '../settings/settings.ts';
import { seal, unseal } from './sealing.ts';

export interface StoredKey {
  readonly key: KeyObject;
  readonly activatesAt: number;
}

type Row = Tables['margay_keys'];

/** The automatic keys, which all instances share. Each is made by whichever instance first finds it due. */
export class StoredKeys {
  private readonly database: Database;
  private readonly settings: KeySettings;

  constructor(database: Database, settings: KeySettings) {
    this.database = database;
    this.settings = settings;
  }

  /** Brings keys that are in clear, or under an older secret, under the first of `EncryptionKeys`. */
  async reseal(): Promise<void> {
    const {
      database,
      settings: { EncryptionKeys = [] },
    } = this;
    for (const row of await this.rows()) {
      const { key, isCurrent } = await unseal(row.material, EncryptionKeys);
      if (isCurrent) continue;
      const material = await seal(key, EncryptionKeys);
      await database.run((db) =>
        db.updateTable('margay_keys').set({ material }).where('material', '=', row.material).execute(),
      );
      await database.scrub();
    }
  }

  /** Makes the key that is due and drops those whose time is over. Gives the rest, oldest first. */
  async rotate(now: number, longestTokenLifetime: number): Promise<StoredKey[]> {
    const { RotationInterval, PropagationTime, RetentionDuration, EncryptionKeys = [] } = this.settings;
    let rows = await this.rows();
    const newest = rows.at(-1);
    const activatesAt = newest === undefined ? now : Math.ceil(now + PropagationTime * 1000);
    if (newest === undefined || activatesAt >= newest.activates_at + RotationInterval * 1000) {
      await this.add((newest?.generation ?? 0) + 1, activatesAt);
      rows = await this.rows();
    }

    const retention = Math.max(RetentionDuration, longestTokenLifetime) * 1000;
    const oldestNeeded = rows.findLast(({ activates_at }) => activates_at + retention <= now) ?? (rows[0] as Row);
    if (oldestNeeded !== rows[0]) {
      await this.database.run((db) =>
        db.deleteFrom('margay_keys').where('generation', '<', oldestNeeded.generation).execute(),
      );
    }
    return Promise.all(
      rows.slice(rows.indexOf(oldestNeeded)).map(async ({ material, activates_at }) => ({
        key: (await unseal(material, EncryptionKeys)).key,
        activatesAt: activates_at,
      })),
    );
  }

  private rows(): Promise<Row[]> {
    return this.database.run((db) => db.selectFrom('margay_keys').selectAll().orderBy('generation').execute());
  }

  private async add(generation: number, activatesAt: number): Promise<void> {
    const { privateKey } = await promisify(generateKeyPair)('rsa', { modulusLength: 2048 });
    const row = {
      generation,
      material: await seal(privateKey, this.settings.EncryptionKeys ?? []),
      activates_at: activatesAt,
    };
    await this.database.run((db) =>
      db
        .insertInto('margay_keys')
        .values(row)
        .onConflict((conflict) => conflict.doNothing())
        .execute(),
    );
  }
}
