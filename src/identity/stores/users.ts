import { FailureError } from '../../gateway/failure.ts';
import { parseObjectKeepingDigits } from '../../json.ts';
import type { Database } from '../../storage/database.ts';
import type { Services } from '../context.ts';
import type { ClaimValues } from '../settings/claim-values.ts';
import { asLists } from '../settings/claim-values.ts';
import { LOCAL } from '../settings/providers.ts';
import type { User } from '../settings/users.ts';
import { normaliseUsername, withRoles } from '../settings/users.ts';
import type { SignIn } from '../tokens/claims.ts';
import { isLoginAt, LOGIN, ofKind } from './credentials.ts';

/** Who signed in, as a session or token remembers it. */
export type Proof = Pick<SignIn, 'subject' | 'stamp' | 'idp'>;

type Sources = Pick<Services, 'hooks' | 'credentials' | 'catalogs' | 'clock'>;

/** Finds users: in the settings, then in the database, then through a plugin. An earlier source hides a later one. */
export class Users {
  private readonly database: Database;
  private readonly sources: Sources;
  private readonly byId: ReadonlyMap<string, User>;
  private readonly byName: ReadonlyMap<string, User>;

  constructor(database: Database, fromFile: readonly User[], sources: Sources) {
    this.database = database;
    this.sources = sources;
    this.byId = new Map(fromFile.map((user) => [user.id, user]));
    this.byName = new Map(fromFile.map((user) => [normaliseUsername(user.username), user]));
  }

  async withId(id: string): Promise<User | undefined> {
    return this.byId.get(id) ?? (await this.stored('id', id)) ?? this.fromPlugin({ id });
  }

  async active(id: string): Promise<User | undefined> {
    const user = await this.withId(id);
    return user?.isActive ? user : undefined;
  }

  async named(username: string): Promise<User | undefined> {
    const name = normaliseUsername(username);
    return (
      this.byName.get(name) ?? (await this.stored('normalized_username', name)) ?? this.fromPlugin({ username: name })
    );
  }

  /** The user of a sign-in that still holds, with the claims that its provider brought. */
  async signedIn({ subject, stamp, idp = LOCAL }: Proof): Promise<User | undefined> {
    const user = await this.active(subject);
    if (user === undefined || (stamp ?? user.stamp) !== user.stamp) return undefined;
    if (idp === LOCAL) return user;
    const { credentials, catalogs } = this.sources;
    const login = ofKind(await credentials.of(subject), LOGIN).find((held) => isLoginAt(held, idp));
    if (login === undefined || catalogs.last.provider(idp) === undefined) return undefined;
    const { role = [], ...others } = login.data.claims;
    return { ...user, claims: withRoles({ ...user.claims, ...others }, role.map(String)) };
  }

  /** Replaces an old kind of hash, unless the password has changed meanwhile. */
  async upgradeHash(user: User, passwordHash: string): Promise<void> {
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
    // PostgreSQL refuses the character.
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
    const { id, username, email, phone } = row;
    const claims = {
      ...(email !== null && { email: [email], email_verified: [row.email_confirmed === 1] }),
      ...(phone !== null && { phone_number: [phone], phone_number_verified: [row.phone_confirmed === 1] }),
    };
    return {
      source: 'database',
      id,
      username,
      isActive: row.is_active === 1 && row.locked_until <= this.sources.clock.now(),
      passwordHash: row.password_hash ?? undefined,
      claims: withRoles(
        { name: [username], preferred_username: [username], ...claimsIn(row.claims, id), ...claims },
        rows.flatMap(({ role }) => role ?? []),
      ),
      email: email ?? undefined,
      isEmailConfirmed: row.email_confirmed === 1,
      needsTwoFactor: row.two_factor_required === 1,
      stamp: row.stamp,
    };
  }

  private async fromPlugin(query: { id: string } | { username: string }): Promise<User | undefined> {
    const found = await this.sources.hooks.all('findUser')[0]?.(query);
    if (!found) return undefined;
    const { id, username } = found;
    if (
      ![id, username].every((text) => typeof text === 'string' && /^[^\0]+$/.test(text)) ||
      ('id' in query && id !== query.id)
    )
      throw new FailureError(
        'PLUGIN_FAILED',
        'findUser must give a user with a username, and with the id that was asked for',
      );
    // Tokens name a user by id alone, so this one would pass for ours.
    if ('username' in query && (this.byId.has(id) || (await this.stored('id', id)))) return undefined;
    return {
      source: 'plugin',
      id,
      username,
      isActive: Boolean(found.isActive ?? true),
      passwordHash: found.passwordHash,
      claims: withRoles(asLists(found.claims ?? {}), found.roles ?? []),
      needsTwoFactor: Boolean(found.requireTwoFactor),
      stamp: found.passwordChangedAt ?? 0,
    };
  }
}

export function claimsIn(json: string, id: string): ClaimValues {
  const claims = parseObjectKeepingDigits(json);
  if (claims === undefined)
    throw new Error(`the claims of the stored user ${JSON.stringify(id)} are not a JSON object`);
  return asLists(claims);
}
