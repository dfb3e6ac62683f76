import { type Kysely, sql } from 'kysely';
import { StartError } from '../gateway/resources.ts';
import type { DatabaseAddress } from './options.ts';
import type { Tables } from './tables.ts';

type Kind = DatabaseAddress['kind'];

const COUNT_UP = 'update margay_catalog_revision set revision = revision + 1';

/** Each entry takes the database one version up. A released entry never changes. */
export const MIGRATIONS: readonly ((kind: Kind) => string[])[] = [
  (kind) => [
    'create table margay_schema (version integer not null)',
    'insert into margay_schema values (0)',
    'create table margay_catalog (kind text not null, name text not null, settings text not null, primary key (kind, name))',
    'create table margay_catalog_revision (revision bigint not null)',
    'insert into margay_catalog_revision values (0)',
    ...(kind === 'sqlite'
      ? ['insert', 'update', 'delete'].map(
          (change) =>
            `create trigger margay_catalog_${change} after ${change} on margay_catalog begin ${COUNT_UP}; end`,
        )
      : [
          `create function margay_catalog_changed() returns trigger language plpgsql set search_path from current
            as $$ begin ${COUNT_UP}; return null; end $$`,
          `create trigger margay_catalog_change after insert or update or delete or truncate on margay_catalog
            execute function margay_catalog_changed()`,
        ]),
    `create table margay_users (id text not null primary key, username text not null,
      normalized_username text not null unique, password_hash text, is_active integer not null default 1,
      claims text not null default '{}')`,
    'create table margay_roles (name text not null primary key)',
    `create table margay_user_roles (user_id text not null references margay_users (id) on delete cascade,
      role text not null references margay_roles (name) on delete cascade on update cascade, primary key (user_id, role))`,
    `create table margay_grants (id text not null primary key, kind text not null, client_id text, subject text,
      data text not null, version integer not null, created_at bigint not null, expires_at bigint not null)`,
    'create index margay_grants_by_expiry on margay_grants (expires_at)',
    'create index margay_grants_by_owner on margay_grants (subject, client_id)',
    'create table margay_keys (generation integer not null primary key, material text not null, activates_at bigint not null)',
    'create table margay_attempts (id text not null primary key, count integer not null, expires_at bigint not null)',
    'create index margay_attempts_by_expiry on margay_attempts (expires_at)',
  ],
  (kind) => [
    `create table margay_routes (gateway text not null, version bigint not null, document text not null, digest text not null,
      base text, author text not null, created_at bigint not null, primary key (gateway, version))`,
    `create table margay_audit (id ${kind === 'sqlite' ? 'integer primary key autoincrement' : 'bigserial primary key'},
      gateway text not null, created_at bigint not null, actor text not null, address text, action text not null, status integer not null, detail text)`,
  ],
  (kind) => [
    ...['email text', 'normalized_email text', 'phone text', 'import_digest text'].map(
      (column) => `alter table margay_users add ${column}`,
    ),
    ...[
      'email_confirmed integer',
      'phone_confirmed integer',
      'two_factor_required integer',
      'locked_until bigint',
      'stamp bigint',
      'created_at bigint',
    ].map((column) => `alter table margay_users add ${column} not null default 0`),
    'create index margay_users_by_email on margay_users (normalized_email)',
    'create index margay_user_roles_by_role on margay_user_roles (role)',
    'create index margay_grants_by_kind on margay_grants (kind, created_at)',
    'alter table margay_catalog add import_digest text',
    `insert into margay_catalog (kind, name, settings) select 'Roles', name, '{}' from margay_roles
      where name not in (select name from margay_catalog where kind = 'Roles')`,
    `create table margay_credentials (kind text not null, name text not null, user_id text not null, data text not null,
      version integer not null, created_at bigint not null, primary key (kind, name))`,
    'create index margay_credentials_by_user on margay_credentials (user_id)',
    `create table margay_events (id ${kind === 'sqlite' ? 'integer primary key autoincrement' : 'bigserial primary key'},
      created_at bigint not null, type text not null, subject text, client_id text, address text, actor text, detail text)`,
    'create index margay_events_by_subject on margay_events (subject)',
  ],
];

/** Any number would do; instances that start together take turns by it. */
const MIGRATION_LOCK = 7_265_341;

/** Brings the tables up to date, all or nothing. A database from a newer release is refused before any write. */
export async function migrate(db: Kysely<Tables>, kind: Kind): Promise<void> {
  if ((await versionOf(db, kind)) === MIGRATIONS.length) return;
  await db.connection().execute(async (connection) => {
    const run = (statement: string): Promise<unknown> => sql.raw(statement).execute(connection);
    await run(kind === 'sqlite' ? 'begin immediate' : 'begin');
    try {
      if (kind === 'postgres') await run(`select pg_advisory_xact_lock(${MIGRATION_LOCK})`);
      const due = MIGRATIONS.slice(await versionOf(connection, kind));
      for (const statement of due.flatMap((migration) => migration(kind))) await run(statement);
      await connection.updateTable('margay_schema').set({ version: MIGRATIONS.length }).execute();
      await run('commit');
    } catch (error) {
      await run('rollback').catch(() => {});
      throw error;
    }
  });
}

async function versionOf(db: Kysely<Tables>, kind: Kind): Promise<number> {
  const lookUp =
    kind === 'sqlite'
      ? sql`select 1 from sqlite_master where name = 'margay_schema'`
      : sql`select 1 from pg_tables where tablename = 'margay_schema' and schemaname = current_schema()`;
  if ((await lookUp.execute(db)).rows.length === 0) return 0;
  const { version } = await db.selectFrom('margay_schema').select('version').executeTakeFirstOrThrow();
  if (version <= MIGRATIONS.length) return version;
  throw new StartError(
    `it has format ${version}, from a newer Margay; this one reads up to ${MIGRATIONS.length}, and changed nothing`,
  );
}

export const FORMAT = MIGRATIONS.length;
