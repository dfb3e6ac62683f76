import type { Clock } from '../../clock.ts';
import type { Database } from '../../storage/database.ts';
import type { ClaimValues } from '../settings/claim-values.ts';
import type { Kind } from './grants.ts';
import { digestOf } from './grants.ts';

/** `key` is base32, sealed; `step` is the time step of the last code used. */
export const AUTHENTICATOR: Kind<{ readonly key: string; readonly step: number }> = { name: 'authenticator' };
export const PHONE: Kind<{ readonly number: string }> = { name: 'sms' };
export const RECOVERY_CODES: Kind<{ readonly digests: readonly string[] }> = { name: 'recovery' };
export const PASSKEY: Kind<{
  readonly label: string;
  readonly publicKey: string;
  readonly counter: number;
  readonly transports?: readonly string[] | undefined;
}> = { name: 'passkey' };
/** An identity at an outside provider, with the claims that it last brought. */
export const LOGIN: Kind<{ readonly provider: string; readonly label: string; readonly claims: ClaimValues }> = {
  name: 'login',
};
/** The server's own, with no user. */
export const SAML_KEY: Kind<{ readonly key: string }> = { name: 'saml-key' };

export function loginName(provider: string, key: string): string {
  return digestOf(JSON.stringify([provider.toLowerCase(), key]));
}

export function isLoginAt({ data }: Credential<{ readonly provider: string }>, provider: string): boolean {
  return data.provider.toLowerCase() === provider.toLowerCase();
}

export interface Credential<Data = unknown> {
  readonly kind: string;
  /** Unique within its kind. For a kind that a user has one of, it is the user's id. */
  readonly name: string;
  readonly userId: string;
  readonly data: Data;
  readonly version: number;
  readonly createdAt: number;
}

export function ofKind<Data>(credentials: readonly Credential[], { name }: Kind<Data>): Credential<Data>[] {
  return credentials.filter(({ kind }) => kind === name) as Credential<Data>[];
}

/** What users prove themselves with, beside a password. Users of the settings and of plugins have them too. */
export class Credentials {
  private readonly database: Database;
  private readonly clock: Clock;

  constructor(database: Database, clock: Clock) {
    this.database = database;
    this.clock = clock;
  }

  of(userId: string): Promise<Credential[]> {
    return this.select({ user_id: userId });
  }

  async find<Data>(kind: Kind<Data>, name: string): Promise<Credential<Data> | undefined> {
    return name.includes('\0') ? undefined : ((await this.select({ kind: kind.name, name }))[0] as Credential<Data>);
  }

  /** Adds it, or replaces the user's own of that name. False when another user has it. */
  async put<Data>(kind: Kind<Data>, name: string, userId: string, value: Data): Promise<boolean> {
    const data = JSON.stringify(value);
    const result = await this.database.run((db) =>
      db
        .insertInto('margay_credentials')
        .values({ kind: kind.name, name, user_id: userId, data, version: 1, created_at: this.clock.now() })
        .onConflict((conflict) =>
          conflict
            .columns(['kind', 'name'])
            .doUpdateSet((row) => ({ data, version: row('margay_credentials.version', '+', 1) }))
            .where('margay_credentials.user_id', '=', userId),
        )
        .executeTakeFirst(),
    );
    return result.numInsertedOrUpdatedRows === 1n;
  }

  /** False when it has changed since it was read, so that only one of two racing uses of a code counts. */
  async replace<Data>({ kind, name, version }: Credential<Data>, data: Data): Promise<boolean> {
    const { numUpdatedRows } = await this.database.run((db) =>
      db
        .updateTable('margay_credentials')
        .set({ data: JSON.stringify(data), version: version + 1 })
        .where((row) => row.and({ kind, name, version }))
        .executeTakeFirst(),
    );
    return numUpdatedRows === 1n;
  }

  async remove({ kind, name, userId }: Credential): Promise<void> {
    await this.database.run((db) =>
      db
        .deleteFrom('margay_credentials')
        .where((row) => row.and({ kind, name, user_id: userId }))
        .execute(),
    );
  }

  private async select(filter: { user_id: string } | { kind: string; name: string }): Promise<Credential[]> {
    const rows = await this.database.run((db) =>
      db
        .selectFrom('margay_credentials')
        .selectAll()
        .where((row) => row.and(filter))
        .orderBy('created_at')
        .execute(),
    );
    return rows.map(({ kind, name, user_id, data, version, created_at }) => ({
      kind,
      name,
      version,
      userId: user_id,
      data: JSON.parse(data),
      createdAt: created_at,
    }));
  }
}
