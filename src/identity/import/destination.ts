import type { Kysely } from 'kysely';
import { Report } from '../../config/report.ts';
import type { Tables } from '../../storage/tables.ts';
import { messageOf, quote } from '../../text.ts';
import { CONSENT } from '../browser/consent.ts';
import { Vault } from '../keys/sealing.ts';
import { namesInSettings } from '../management/entries.ts';
import { normaliseUsername } from '../settings/users.ts';
import { columnsOf, defineRoles } from '../stores/accounts.ts';
import { digestOf } from '../stores/grants.ts';
import { readRow } from '../stores/stored-catalog.ts';
import type { Draft } from './catalog-tables.ts';
import type { ImportJob } from './run.ts';
import type { ImportedUser } from './user-tables.ts';

export type Fate = 'added' | 'updated' | 'unchanged' | 'kept as they are here';
export type Tally = Map<string, Map<Fate, number>>;

const USERS_AT_ONCE = 200;
const ROWS_AT_ONCE = 1000;

/** Compares what was read with the database, and writes it if told to. A row's digest tells whether the export has changed. */
export class Destination {
  readonly tally: Tally = new Map();
  private readonly db: Kysely<Tables>;
  private readonly job: ImportJob;
  private readonly writes: boolean;
  private readonly vault: Vault;
  private readonly definedRoles = new Set<string>();
  private waiting: ImportedUser[] = [];

  constructor(db: Kysely<Tables>, job: ImportJob, writes: boolean) {
    this.db = db;
    this.job = job;
    this.writes = writes;
    this.vault = new Vault(job.settings.keys.EncryptionKeys);
  }

  async addEntry({ kind, name, settings: given, row }: Draft): Promise<void> {
    const [settings, report] = [JSON.stringify(given), new Report()];
    try {
      readRow({ kind, name, settings }, report);
    } catch (error) {
      return row.fail(`${quote(name)}: ${messageOf(error)}`);
    }
    for (const { cause } of report.findings) row.warn(cause.replace(/\.$/, ''));
    const import_digest = digestOf(settings);
    const old = await this.db
      .selectFrom('margay_catalog')
      .selectAll()
      .where((entry) => entry.and({ kind, name }))
      .executeTakeFirst();
    if (old?.import_digest === import_digest) return this.count(kind, 'unchanged');
    if (namesInSettings(this.job, kind).includes(name) || (old?.import_digest === null && old.settings !== '{}')) {
      row.warn(`${quote(name)} is defined here already, and stays as it is`);
      return this.count(kind, 'kept as they are here');
    }
    this.count(kind, old === undefined ? 'added' : 'updated');
    if (!this.writes) return;
    await this.db
      .insertInto('margay_catalog')
      .values({ kind, name, settings, import_digest })
      .onConflict((conflict) => conflict.columns(['kind', 'name']).doUpdateSet({ settings, import_digest }))
      .execute();
  }

  async addUser(user: ImportedUser): Promise<void> {
    if (this.waiting.push(user) === USERS_AT_ONCE) await this.flush();
  }

  async flush(): Promise<void> {
    const users = this.waiting.splice(0);
    if (users.length === 0) return;
    const nameOf = ({ fields }: ImportedUser): string => normaliseUsername(fields.username);
    const known = await this.db
      .selectFrom('margay_users')
      .select(['id', 'normalized_username', 'import_digest', 'stamp', 'created_at'])
      .where((row) =>
        row.or([
          row(
            'id',
            'in',
            users.map(({ id }) => id),
          ),
          row('normalized_username', 'in', users.map(nameOf)),
        ]),
      )
      .execute();
    const [byId, byName] = [
      new Map(known.map((row) => [row.id, row])),
      new Map(known.map((row) => [row.normalized_username, row])),
    ];
    const due: Due[] = [];
    for (const user of users) {
      const { id, row, fields, lockedUntil, credentials } = user;
      const [old, namesake] = [byId.get(id), byName.get(nameOf(user))];
      const digest = digestOf(JSON.stringify([fields, lockedUntil, credentials]));
      const isFixed = this.job.settings.users.some(
        (fixed) => fixed.id === id || normaliseUsername(fixed.username) === nameOf(user),
      );
      if (old?.import_digest === digest) this.count('Users', 'unchanged');
      else if (isFixed || old?.import_digest === null || (namesake !== undefined && namesake !== old))
        row.fail(`another user here has this Id, or the name ${quote(fields.username)}`);
      else if (old !== undefined && old.stamp !== 0) {
        row.warn('this user was disabled or got a new password here, and stays as they are');
        this.count('Users', 'kept as they are here');
      } else {
        this.count('Users', old === undefined ? 'added' : 'updated');
        due.push({ user, digest, importedAt: old?.created_at });
      }
    }
    if (this.writes) await this.write(due);
  }

  private async write(due: readonly Due[]): Promise<void> {
    const { db, definedRoles, vault } = this;
    const now = this.job.clock.now();
    const [users, roles, credentials] = [[] as object[], [] as object[], [] as object[]];
    for (const { user, digest, importedAt } of due) {
      const { id: user_id, fields } = user;
      const columns = { ...columnsOf(fields), locked_until: user.lockedUntil, import_digest: digest };
      if (importedAt === undefined) users.push({ ...columns, id: user_id, created_at: now });
      else {
        await db.updateTable('margay_users').set(columns).where('id', '=', user_id).execute();
        await db.deleteFrom('margay_user_roles').where('user_id', '=', user_id).execute();
        await db.deleteFrom('margay_grants').where('subject', '=', user_id).where('kind', '!=', CONSENT.name).execute();
        // Factors that were added or used here stay.
        await db
          .deleteFrom('margay_credentials')
          .where((row) => row.and({ user_id, created_at: importedAt, version: 1 }))
          .execute();
      }
      await defineRoles(
        db,
        fields.roles.filter((role) => definedRoles.size < definedRoles.add(role).size),
      );
      roles.push(...fields.roles.map((role) => ({ user_id, role })));
      for (const { kind, name, data } of user.credentials) {
        const sealed = typeof data.key === 'string' ? { ...data, key: await vault.seal(data.key) } : data;
        credentials.push({
          kind,
          name,
          user_id,
          data: JSON.stringify(sealed),
          version: 1,
          created_at: importedAt ?? now,
        });
      }
    }
    for (const [table, rows] of [
      ['margay_users', users],
      ['margay_user_roles', roles],
      ['margay_credentials', credentials],
    ] as const) {
      while (rows.length > 0) {
        const insert = db.insertInto(table).values(rows.splice(0, ROWS_AT_ONCE) as never);
        await (table === 'margay_credentials'
          ? insert.onConflict((conflict) => conflict.doNothing())
          : insert
        ).execute();
      }
    }
  }

  private count(kind: string, fate: Fate): void {
    const counts = this.tally.get(kind) ?? new Map<Fate, number>();
    this.tally.set(kind, counts.set(fate, (counts.get(fate) ?? 0) + 1));
  }
}

interface Due {
  readonly user: ImportedUser;
  readonly digest: string;
  /** Of an earlier import, if there was one. */
  readonly importedAt: number | undefined;
}
