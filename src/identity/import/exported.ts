import { readdir, stat } from 'node:fs/promises';
import { extname, join } from 'node:path';
import { quote } from '../../text.ts';
import { Refusal } from '../management/refusal.ts';
import type { Dates } from './dates.ts';
import { textOf } from './encoding.ts';
import type { Layout } from './records.ts';
import { csvRows, jsonRows, Unreadable } from './records.ts';

export type Severity = 'error' | 'warning';

export interface Listener {
  onFinding(severity: Severity, text: string): void;
  onRead(bytes: number): void;
}

/** Thrown by whatever reads a row, to name that row and go on with the next. */
export class BadRow extends Error {}

/** As spreadsheets write them in the commonest languages. */
const TRUE = /^(1([.,]0+)?(e\+?0+)?|t|true|yes|wahr|vrai|verdadero|verdadeiro|vero|waar|sant|prawda|истина)$/i;
const FALSE = /^(0([.,]0+)?(e\+?0+)?|f|false|no|falsch|faux|falso|onwaar|falskt|fałsz|ложь)$/i;

export class Row {
  readonly place: string;
  readonly cells: ReadonlyMap<string, string>;
  private readonly exported: Exported;

  constructor(place: string, cells: ReadonlyMap<string, string>, exported: Exported) {
    this.place = place;
    this.cells = cells;
    this.exported = exported;
  }

  text(column: string): string | undefined {
    const value = this.cells.get(column.toLowerCase());
    if (value?.includes('\0') || value?.includes('\ufffd'))
      throw new BadRow(`${column} holds a NUL or a damaged character`);
    return value;
  }

  required(column: string): string {
    const value = this.text(column);
    if (value === undefined) throw new BadRow(`${column} is empty or missing`);
    return value;
  }

  /** A key or a phone number, which a spreadsheet may have taken for a number. */
  digits(column: string): string | undefined {
    const value = this.text(column);
    if (value !== undefined && /^\d[.,]\d+E\+\d+$/.test(value))
      throw new BadRow(`a spreadsheet has rounded ${column} to ${value}; export it as text`);
    return value;
  }

  flag(column: string): boolean | undefined {
    const value = this.text(column);
    if (value === undefined || TRUE.test(value) || FALSE.test(value))
      return value === undefined ? undefined : TRUE.test(value);
    throw new BadRow(`${column} is neither true nor false`);
  }

  /** Where day and month could be swapped, `safer` picks the reading that allows less. */
  date(column: string, safer: (...readings: number[]) => number): number | undefined {
    const value = this.text(column);
    if (value === undefined) return undefined;
    const readings = this.exported.dates.readings(value);
    if (readings.length === 0)
      throw new BadRow(`${column} is not a date, or not in the day and month order of the others`);
    if (readings.length > 1)
      this.warn(
        `${column} ${quote(value)} has two readings; unless another date or --date-order decides, the stricter one counts`,
      );
    return safer(...readings);
  }

  warn(text: string): void {
    this.exported.listener.onFinding('warning', `${this.place}: ${text}.`);
  }

  fail(text: string): void {
    this.exported.listener.onFinding('error', `${this.place}: ${text.replace(/\.$/, '')}.`);
  }
}

export interface TableFile {
  readonly name: string;
  readonly path: string;
  readonly size: number;
}

/** The files of a folder by the table that each is named after, in lower case. */
export async function tableFilesIn(folder: string): Promise<Map<string, TableFile>> {
  const files = new Map<string, TableFile>();
  for (const name of (await readdir(folder)).sort()) {
    const [, table] =
      /^(?:.*[._])?\[?([a-z]+)\]?(?:_\d+)?\.(?:csv|tsv|txt|json|jsonl|ndjson)$/.exec(name.toLowerCase()) ?? [];
    if (table === undefined || name.startsWith('.')) continue;
    if (files.has(table))
      throw new Refusal(400, `${files.get(table)?.name} and ${name} are named after the same table`);
    const path = join(folder, name);
    files.set(table, { name, path, size: (await stat(path)).size });
  }
  return files;
}

/** One pass over a folder of exported tables. */
export class Exported {
  readonly dates: Dates;
  readonly listener: Listener;
  readonly unread: Set<TableFile>;
  private readonly files: ReadonlyMap<string, TableFile>;

  constructor(files: ReadonlyMap<string, TableFile>, dates: Dates, listener: Listener) {
    this.files = files;
    this.dates = dates;
    this.listener = listener;
    this.unread = new Set(files.values());
  }

  /** A table without a file has no rows. */
  async each(table: string, layout: Layout, use: (row: Row) => unknown): Promise<void> {
    const file = this.files.get(table.toLowerCase());
    if (file === undefined) return;
    this.unread.delete(file);
    if (file.size === 0)
      return this.listener.onFinding('warning', `${file.name} is empty, so its table is taken to have no rows.`);
    const pieces = textOf(file.path, this.listener.onRead);
    try {
      for await (const { place, cells, fault } of /json/i.test(extname(file.name))
        ? jsonRows(pieces)
        : csvRows(pieces, layout)) {
        const row = new Row(`${file.name}, ${place}`, cells, this);
        try {
          if (fault !== undefined) throw new BadRow(fault);
          await use(row);
        } catch (error) {
          if (!(error instanceof BadRow)) throw error;
          row.fail(error.message);
        }
      }
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      this.listener.onFinding('error', `${file.name}: ${error.message}.`);
    }
  }
}
