import { hash, randomBytes } from 'node:crypto';
import type { Clock } from '../../clock.ts';
import type { Database } from '../../storage/database.ts';

/** Names one kind of record, and the type of its data. */
export interface Kind<Data> {
  readonly name: string;
  readonly data?: Data;
}

export interface NewGrant<Data> {
  readonly clientId?: string | undefined;
  readonly subject?: string | undefined;
  readonly data: Data;
  readonly expiresAt: number;
}

export interface Grant<Data> extends NewGrant<Data> {
  readonly id: string;
  readonly version: number;
}

export const NEVER = Number.MAX_SAFE_INTEGER;

/** 64 hex digits, as IdentityServer4's. */
export function newHandle(): string {
  return randomBytes(32).toString('hex').toUpperCase();
}

export function digestOf(text: string): string {
  return hash('sha256', text, 'base64url');
}

const idOf = ({ name }: Kind<unknown>, handle: string): string => digestOf(`${name}:${handle}`);

/** Records that a handle stands for. Only its hash is stored. Each change is one statement, so instances cannot race. */
export class Grants {
  private readonly database: Database;
  private readonly clock: Clock;

  constructor(database: Database, clock: Clock) {
    this.database = database;
    this.clock = clock;
  }

  /** False if the handle is taken. */
  async add<Data>(
    kind: Kind<Data>,
    handle: string,
    { clientId, subject, data, expiresAt }: NewGrant<Data>,
  ): Promise<boolean> {
    const row = {
      id: idOf(kind, handle),
      kind: kind.name,
      client_id: clientId ?? null,
      subject: subject ?? null,
      data: JSON.stringify(data),
      version: 1,
      created_at: this.clock.now(),
      expires_at: expiresAt,
    };
    const result = await this.database.run((db) =>
      db
        .insertInto('margay_grants')
        .values(row)
        .onConflict((conflict) => conflict.doNothing())
        .executeTakeFirst(),
    );
    return result.numInsertedOrUpdatedRows === 1n;
  }

  async find<Data>(kind: Kind<Data>, handle: string): Promise<Grant<Data> | undefined> {
    const row = await this.database.run((db) =>
      db.selectFrom('margay_grants').selectAll().where('id', '=', idOf(kind, handle)).executeTakeFirst(),
    );
    if (row === undefined || row.expires_at <= this.clock.now()) return undefined;
    const { id, version, client_id, subject, data, expires_at: expiresAt } = row;
    return {
      id,
      version,
      clientId: client_id ?? undefined,
      subject: subject ?? undefined,
      data: JSON.parse(data),
      expiresAt,
    };
  }

  /** Changes a record only if it is still as it was read. Gives nothing if another call came first. */
  async replace<Data>(read: Grant<Data>, data: Data, expiresAt = read.expiresAt): Promise<Grant<Data> | undefined> {
    const version = read.version + 1;
    const { numUpdatedRows } = await this.database.run((db) =>
      db
        .updateTable('margay_grants')
        .set({ data: JSON.stringify(data), expires_at: expiresAt, version })
        .where('id', '=', read.id)
        .where('version', '=', read.version)
        .executeTakeFirst(),
    );
    return numUpdatedRows === 1n ? { ...read, data, expiresAt, version } : undefined;
  }

  /** Removes a record, and gives its last data to exactly one of any number of callers. */
  async take<Data>(kind: Kind<Data>, handle: string): Promise<Data | undefined> {
    const row = await this.database.run((db) =>
      db.deleteFrom('margay_grants').where('id', '=', idOf(kind, handle)).returning('data').executeTakeFirst(),
    );
    return row && JSON.parse(row.data);
  }

  async removeAll(kind: Kind<unknown>, subject: string, clientId: string): Promise<void> {
    await this.database.run((db) =>
      db
        .deleteFrom('margay_grants')
        .where('subject', '=', subject)
        .where('client_id', '=', clientId)
        .where('kind', '=', kind.name)
        .execute(),
    );
  }
}
