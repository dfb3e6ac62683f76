import { randomUUID } from 'node:crypto';
import { type Kysely, type Selectable, sql, type Updateable } from 'kysely';
import type { Clock } from '../../clock.ts';
import type { Database } from '../../storage/database.ts';
import type { Tables } from '../../storage/tables.ts';
import { normaliseUsername } from '../settings/users.ts';
import type { Page, Paging } from './paging.ts';
import { holding } from './paging.ts';

/** What can be set on a user of the database. `null` clears a value, and `undefined` leaves it. */
export interface AccountFields {
  readonly username?: string;
  readonly passwordHash?: string | null;
  readonly isActive?: boolean;
  readonly email?: string | null;
  readonly emailConfirmed?: boolean;
  readonly phoneNumber?: string | null;
  readonly phoneNumberConfirmed?: boolean;
  readonly requireTwoFactor?: boolean;
  readonly claims?: Readonly<Record<string, unknown>>;
  readonly roles?: readonly string[];
}

export type AccountRow = Selectable<Tables['margay_users']> & { readonly roles: string[] };

const MOST_PER_ADDRESS = 5;

export function columnsOf(fields: AccountFields): Updateable<Tables['margay_users']> {
  const { username, email, claims } = fields;
  const bit = (value: boolean | undefined): number | undefined => (value === undefined ? undefined : Number(value));
  return {
    username,
    normalized_username: username && normaliseUsername(username),
    password_hash: fields.passwordHash,
    is_active: bit(fields.isActive),
    email,
    normalized_email: email && normaliseUsername(email),
    email_confirmed: bit(fields.emailConfirmed),
    phone: fields.phoneNumber,
    phone_confirmed: bit(fields.phoneNumberConfirmed),
    two_factor_required: bit(fields.requireTwoFactor),
    claims: claims && JSON.stringify(claims),
  };
}

/** Later than the last one, whatever the clock says. */
const nextStamp = (now: number) => sql<number>`case when stamp < ${now} then ${now} else stamp + 1 end`;

/** Changes and lists the users of the database. */
export class Accounts {
  private readonly database: Database;
  private readonly clock: Clock;

  constructor(database: Database, clock: Clock) {
    this.database = database;
    this.clock = clock;
  }

  /** The new user's id, or nothing when the id or username is taken. */
  create(fields: AccountFields & { username: string }, id: string = randomUUID()): Promise<string | undefined> {
    const { username } = fields;
    const row = { ...columnsOf(fields), id, username, normalized_username: normaliseUsername(username) };
    return this.database.transaction(async (db) => {
      const result = await db
        .insertInto('margay_users')
        .values({ ...row, created_at: this.clock.now() })
        .onConflict((conflict) => conflict.doNothing())
        .executeTakeFirst();
      if (result.numInsertedOrUpdatedRows !== 1n) return undefined;
      await grantRoles(db, id, fields.roles ?? []);
      return id;
    });
  }

  /**
   * A new password or a disabling also moves the stamp, which voids every earlier sign-in at once.
   * With `stamp`, it does nothing if that has moved already.
   */
  update(id: string, fields: AccountFields, stamp?: number): Promise<boolean> {
    const endsSignIns = fields.passwordHash !== undefined || fields.isActive === false;
    return this.database.transaction(async (db) => {
      const { numUpdatedRows } = await db
        .updateTable('margay_users')
        .set({
          ...columnsOf(fields),
          locked_until: fields.isActive ? 0 : undefined,
          stamp: endsSignIns ? nextStamp(this.clock.now()) : sql`stamp`,
        })
        .where((row) => row.and({ id, stamp }))
        .executeTakeFirst();
      if (numUpdatedRows !== 1n) return false;
      if (fields.roles !== undefined) {
        await db.deleteFrom('margay_user_roles').where('user_id', '=', id).execute();
        await grantRoles(db, id, fields.roles);
      }
      return true;
    });
  }

  remove(id: string): Promise<void> {
    return this.database.transaction(async (db) => {
      await db.deleteFrom('margay_users').where('id', '=', id).execute();
      await db.deleteFrom('margay_credentials').where('user_id', '=', id).execute();
    });
  }

  /** The ids of those who have confirmed this address. Imported users may share one. */
  async withEmail(email: string): Promise<string[]> {
    const rows = await this.database.run((db) =>
      db
        .selectFrom('margay_users')
        .select('id')
        .where((row) => row.and({ normalized_email: normaliseUsername(email), email_confirmed: 1 }))
        .limit(MOST_PER_ADDRESS)
        .execute(),
    );
    return rows.map(({ id }) => id);
  }

  page(
    { search, offset, limit }: Paging,
    { id, role }: { id?: string; role?: string } = {},
  ): Promise<Page<AccountRow>> {
    return this.database.run(async (db) => {
      let found = db.selectFrom('margay_users');
      if (search !== '')
        found = found.where((row) =>
          row.or([holding(['normalized_username', 'normalized_email'], search), row('id', '=', search)]),
        );
      if (id !== undefined) found = found.where('id', '=', id);
      if (role !== undefined)
        found = found.where('id', 'in', db.selectFrom('margay_user_roles').select('user_id').where('role', '=', role));
      const { total } = await found.select(db.fn.countAll().as('total')).executeTakeFirstOrThrow();
      const rows = await found.selectAll().orderBy('normalized_username').limit(limit).offset(offset).execute();
      const ids = ['', ...rows.map((row) => row.id)];
      const held = await db
        .selectFrom('margay_user_roles')
        .selectAll()
        .where('user_id', 'in', ids)
        .orderBy('role')
        .execute();
      const rolesOf = (user: string): string[] => held.flatMap(({ user_id, role }) => (user_id === user ? role : []));
      return { items: rows.map((row) => ({ ...row, roles: rolesOf(row.id) })), total: Number(total) };
    });
  }
}

/** Makes sure that the roles exist, and show among the stored entries. */
export async function defineRoles(db: Kysely<Tables>, roles: readonly string[]): Promise<void> {
  for (const name of roles) {
    const added = await db
      .insertInto('margay_roles')
      .values({ name })
      .onConflict((conflict) => conflict.doNothing())
      .executeTakeFirst();
    if (added.numInsertedOrUpdatedRows !== 1n) continue;
    await db
      .insertInto('margay_catalog')
      .values({ kind: 'Roles', name, settings: '{}' })
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  }
}

async function grantRoles(db: Kysely<Tables>, user_id: string, roles: readonly string[]): Promise<void> {
  if (roles.length === 0) return;
  await defineRoles(db, roles);
  await db
    .insertInto('margay_user_roles')
    .values([...new Set(roles)].map((role) => ({ user_id, role })))
    .execute();
}
