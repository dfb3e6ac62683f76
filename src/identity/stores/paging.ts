import { type Expression, type SqlBool, sql } from 'kysely';
import { normaliseUsername } from '../settings/users.ts';

export interface Paging {
  readonly search: string;
  readonly offset: number;
  readonly limit: number;
}

export interface Page<Item> {
  readonly items: readonly Item[];
  readonly total: number;
}

/** Whether any of the columns holds the text, in any letter case. `%` and `_` are only text. */
export function holding(columns: readonly string[], search: string): Expression<SqlBool> {
  if (search === '') return sql`1 = 1`;
  const pattern = `%${normaliseUsername(search).replaceAll('\0', '').replace(/[!%_]/g, '!$&')}%`;
  const tests = columns.map((name) => {
    const column = name.startsWith('normalized_') ? sql.ref(name) : sql`lower(${sql.ref(name)})`;
    return sql`${column} like ${pattern} escape '!'`;
  });
  return sql`(${sql.join(tests, sql` or `)})`;
}
