import { hash, randomBytes } from 'node:crypto';
import type { ExpressionBuilder } from 'kysely';
import type { Clock } from '../../clock.ts';
import type { Database } from '../../storage/database.ts';
import type { Tables } from '../../storage/tables.ts';
import type { Page, Paging } from './paging.ts';
import { holding } from './paging.ts';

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
  readonly kind: string;
  readonly createdAt: number;
}

export interface GrantFilter {
  readonly id?: string | undefined;
  readonly subject?: string | undefined;
  readonly clientId?: string | undefined;
  readonly kinds?: readonly Kind<unknown>[];
  readonly except?: Kind<unknown>;
}

const ALL_OF_ONE_USER: Paging = { search: '', offset: 0, limit: 10_000 };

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
    return row === undefined || row.expires_at <= this.clock.now() ? undefined : grantIn(row);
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
      db
        .deleteFrom('margay_grants')
        .where('id', '=', idOf(kind, handle))
        .returning(['data', 'expires_at'])
        .executeTakeFirst(),
    );
    return row === undefined || row.expires_at <= this.clock.now() ? undefined : JSON.parse(row.data);
  }

  /** Gives what it removed. */
  async remove(filter: GrantFilter): Promise<Grant<unknown>[]> {
    const rows = await this.database.run((db) =>
      db.deleteFrom('margay_grants').where(matching(filter)).returningAll().execute(),
    );
    return rows.map(grantIn);
  }

  /** Those that have not expired, newest first. */
  page<Data>(filter: GrantFilter, { search, offset, limit } = ALL_OF_ONE_USER): Promise<Page<Grant<Data>>> {
    return this.database.run(async (db) => {
      const found = db
        .selectFrom('margay_grants')
        .where(matching(filter))
        .where('expires_at', '>', this.clock.now())
        .where(holding(['subject', 'client_id'], search));
      const { total } = await found.select(db.fn.countAll().as('total')).executeTakeFirstOrThrow();
      const rows = await found
        .selectAll()
        .orderBy('created_at', 'desc')
        .orderBy('id')
        .limit(limit)
        .offset(offset)
        .execute();
      return { items: rows.map(grantIn<Data>), total: Number(total) };
    });
  }
}

function matching({ id, subject, clientId, kinds, except }: GrantFilter) {
  return (row: ExpressionBuilder<Tables, 'margay_grants'>) =>
    row.and([
      row.and({ id, subject, client_id: clientId }),
      ...(kinds === undefined
        ? []
        : [
            row(
              'kind',
              'in',
              kinds.map(({ name }) => name),
            ),
          ]),
      ...(except === undefined ? [] : [row('kind', '!=', except.name)]),
    ]);
}

function grantIn<Data>({
  id,
  kind,
  version,
  client_id,
  subject,
  data,
  created_at,
  expires_at,
}: Tables['margay_grants']): Grant<Data> {
  return {
    id,
    kind,
    version,
    clientId: client_id ?? undefined,
    subject: subject ?? undefined,
    data: JSON.parse(data),
    createdAt: created_at,
    expiresAt: expires_at,
  };
}
