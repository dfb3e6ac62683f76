import { createHash } from 'node:crypto';
import { createInterface } from 'node:readline';
import { type Kysely, sql } from 'kysely';
import { parseObject } from '../../json.ts';
import type { Database } from '../../storage/database.ts';
import { FORMAT } from '../../storage/migrations.ts';
import type { Tables } from '../../storage/tables.ts';
import { Refusal } from './refusal.ts';

type Row = Record<string, unknown>;

/** With their keys, in the order that foreign keys allow. */
const TABLES = {
  margay_catalog: ['kind', 'name'],
  margay_users: ['id'],
  margay_roles: ['name'],
  margay_user_roles: ['user_id', 'role'],
  margay_credentials: ['kind', 'name'],
  margay_grants: ['id'],
  margay_keys: ['generation'],
  margay_events: ['id'],
} as const satisfies Partial<Record<keyof Tables, readonly string[]>>;
type Table = keyof typeof TABLES;

const NAMES = Object.keys(TABLES) as Table[];
const MARK = 'identity backup';
const BATCH = 500;

/** Writes JSON lines: a head, a `[table, row]` for each row, and their count and SHA-256. Gives the count. */
export function writeBackup(database: Database, write: (text: string) => Promise<unknown>): Promise<number> {
  return database.transaction(async (db) => {
    if (database.kind === 'postgres') await sql`set transaction isolation level repeatable read`.execute(db);
    const digest = createHash('sha256');
    let rows = 0;
    await write(`${JSON.stringify({ margay: MARK, format: FORMAT })}\n`);
    for (const table of NAMES) {
      for await (const batch of batchesOf(db, table)) {
        const text = batch.map((row) => `${JSON.stringify([table, row])}\n`).join('');
        digest.update(text);
        rows += batch.length;
        await write(text);
      }
    }
    await write(`${JSON.stringify({ rows, sha256: digest.digest('hex') })}\n`);
    return rows;
  });
}

async function* batchesOf(db: Kysely<Tables>, table: Table): AsyncGenerator<Row[]> {
  const key = sql.join(TABLES[table].map((column) => sql.ref(column)));
  for (let after = sql`1 = 1`; ; ) {
    const { rows } =
      await sql<Row>`select * from ${sql.table(table)} where ${after} order by ${key} limit ${BATCH}`.execute(db);
    const last = rows.at(-1);
    if (last === undefined) return;
    yield rows;
    after = sql`(${key}) > (${sql.join(TABLES[table].map((column) => last[column]))})`;
  }
}

/** All or nothing. Gives the number of rows. */
export function readBackup(database: Database, source: NodeJS.ReadableStream, replaces: boolean): Promise<number> {
  return database.transaction(async (db) => {
    for (const table of replaces ? [] : (['margay_users', 'margay_catalog'] as const))
      if (await db.selectFrom(table).selectAll().limit(1).executeTakeFirst())
        throw new Refusal(409, 'the database holds identity data; add --replace to delete that');
    for (const table of NAMES.toReversed()) await db.deleteFrom(table).execute();
    let count = 0;
    for await (const [table, rows] of batchesIn(source)) {
      await db
        .insertInto(table)
        .values(rows as never)
        .execute();
      count += rows.length;
    }
    if (database.kind === 'postgres')
      await sql`select setval(pg_get_serial_sequence('margay_events', 'id'), max(id)) from margay_events`.execute(db);
    return count;
  });
}

async function* batchesIn(source: NodeJS.ReadableStream): AsyncGenerator<[Table, Row[]]> {
  const digest = createHash('sha256');
  let [table, batch, number] = [NAMES[0] as Table, [] as Row[], 0];
  for await (const line of createInterface({ input: source, crlfDelay: Infinity })) {
    number += 1;
    const note = line.startsWith('{') ? parseObject(line) : undefined;
    if (number === 1) {
      if (note?.margay !== MARK) break;
      if (Number(note.format) > FORMAT) throw new Refusal(400, `it has format ${note.format}, from a newer Margay`);
      continue;
    }
    const [name, row] = note === undefined ? rowIn(line, number) : [];
    if (batch.length === BATCH || (name !== table && batch.length > 0)) yield [table, batch.splice(0)];
    if (name === undefined || row === undefined) {
      if (note?.sha256 === digest.digest('hex')) return;
      throw new Refusal(400, 'its checksum does not match, so it was changed');
    }
    digest.update(`${line}\n`);
    table = name;
    batch.push(row);
  }
  throw new Refusal(400, number <= 1 ? 'it is not a backup' : 'its end is missing');
}

function rowIn(line: string, number: number): [Table, Row] {
  const [table, row] = [parseObject(`{"row":${line}}`)?.row].flat();
  if (NAMES.includes(table as Table) && typeof row === 'object' && row !== null) return [table as Table, row as Row];
  throw new Refusal(400, `line ${number} is damaged`);
}
