import { claimsJson } from '../../policies/authenticate/jwt/token.ts';
import type { Database } from '../../storage/database.ts';
import type { ClaimValues } from '../settings/claim-values.ts';
import { normaliseUsername, type User, withRoles } from '../settings/users.ts';

/** The users of the file and of the database. One in the file hides any stored one with its id or its name. */
export class Users {
  private readonly database: Database;
  private readonly byId: ReadonlyMap<string, User>;
  private readonly byName: ReadonlyMap<string, User>;

  constructor(database: Database, fromFile: readonly User[]) {
    this.database = database;
    this.byId = new Map(fromFile.map((user) => [user.id, user]));
    this.byName = new Map(fromFile.map((user) => [normaliseUsername(user.username), user]));
  }

  async active(id: string): Promise<User | undefined> {
    const user = this.byId.get(id) ?? (await this.stored('id', id));
    return user?.isActive ? user : undefined;
  }

  async named(username: string): Promise<User | undefined> {
    const name = normaliseUsername(username);
    return this.byName.get(name) ?? this.stored('normalized_username', name);
  }

  /** Leaves alone a password that was changed since `user` was read. */
  async upgradeHash(user: User, passwordHash: string): Promise<void> {
    if (this.byId.has(user.id)) return;
    await this.database.run((db) =>
      db
        .updateTable('margay_users')
        .set({ password_hash: passwordHash })
        .where('id', '=', user.id)
        .where('password_hash', '=', user.passwordHash ?? '')
        .execute(),
    );
  }

  private async stored(column: 'id' | 'normalized_username', value: string): Promise<User | undefined> {
    // PostgreSQL refuses a NUL, and SQLite's driver cuts the text there.
    if (value.includes('\0')) return undefined;
    const rows = await this.database.run((db) =>
      db
        .selectFrom('margay_users')
        .leftJoin('margay_user_roles', 'user_id', 'id')
        .selectAll()
        .where(column, '=', value)
        .orderBy('role')
        .execute(),
    );
    const [row] = rows;
    if (row === undefined || this.byId.has(row.id) || this.byName.has(row.normalized_username)) return undefined;
    const roles = rows.flatMap(({ role }) => role ?? []);
    const { id, username, is_active, password_hash } = row;
    const claims = withRoles(claimsIn(row.claims, id), roles);
    return { id, username, isActive: is_active === 1, passwordHash: password_hash ?? undefined, claims };
  }
}

function claimsIn(json: string, id: string): ClaimValues {
  const claims = claimsJson(json);
  if (claims === undefined)
    throw new Error(`the claims of the stored user ${JSON.stringify(id)} are not a JSON object`);
  return Object.fromEntries(Object.entries(claims).map(([type, value]) => [type, [value ?? []].flat()]));
}
