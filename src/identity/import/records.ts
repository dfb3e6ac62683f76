import { pipeline, Readable } from 'node:stream';
import { parse } from 'csv-parse';
import { parseObjectKeepingDigits } from '../../json.ts';
import { quote } from '../../text.ts';

/** One row as it was saved. Columns are named in lower case, and `NULL` is left out. */
export interface SavedRow {
  readonly place: string;
  readonly cells: ReadonlyMap<string, string>;
  readonly fault?: string;
}

export interface Layout {
  /** A column that every header of this table has. */
  readonly key: string;
  /** The columns of a file without a header, where their order is certain. */
  readonly columns?: readonly string[] | undefined;
}

/** The rest of the file cannot be read. */
export class Unreadable extends Error {}

const LARGEST_ROW = 1024 * 1024;
const DELIMITERS = ['\t', ';', ',', '|'];
const SQLCMD_TRAILER = /^\(\d+ \p{L}+.*\)$/u;

export async function* csvRows(pieces: AsyncGenerator<string>, layout: Layout): AsyncGenerator<SavedRow> {
  const start = (await pieces.next()).value ?? '';
  const [hint = '', named] = /^"?sep=(.)"?\r?\n/.exec(start) ?? [];
  const [firstLine = ''] = start
    .slice(hint.length)
    .trimStart()
    .split(/[\r\n]/, 1);
  const countOf = (mark: string): number => firstLine.replace(/"[^"]*"/g, '').split(mark).length;
  const delimiter = named ?? DELIMITERS.reduce((best, mark) => (countOf(mark) > countOf(best) ? mark : best));
  const parser = parse({
    delimiter,
    record_delimiter: ['\r\n', '\n', '\r'],
    relax_quotes: true,
    relax_column_count: true,
    max_record_size: LARGEST_ROW,
  });
  async function* whole(): AsyncGenerator<string> {
    yield start.slice(hint.length);
    yield* pieces;
  }
  pipeline(Readable.from(whole()), parser, () => {});
  let columns: readonly string[] | undefined;
  let nextLine = hint === '' ? 1 : 2;
  try {
    for await (const record of parser as AsyncIterable<string[]>) {
      const place = `line ${nextLine}`;
      nextLine += record.reduce(
        (lines, cell) => (cell.includes('\n') ? lines + cell.split('\n').length - 1 : lines),
        1,
      );
      // bcp writes an empty text as NUL, and sqlcmd pads with spaces.
      const values = record.map((cell) => (cell === '\0' ? '' : cell.trim()));
      if (
        values.every((value) => /^-*$/.test(value)) ||
        (values.length === 1 && SQLCMD_TRAILER.test(values[0] as string))
      )
        continue;
      if (columns === undefined) {
        const names = values.map((name) => name.replace(/^\[|\]$/g, '').toLowerCase());
        const isHeader = names.includes(layout.key.toLowerCase());
        columns = isHeader ? names : layout.columns?.map((name) => name.toLowerCase());
        if (columns === undefined || (!isHeader && values.length !== columns.length))
          throw new Unreadable(`its first line is not a header with the column ${layout.key}`);
        if (isHeader) continue;
      }
      const cells = new Map<string, string>();
      for (const [index, name] of columns.entries())
        if (values[index] && values[index] !== 'NULL') cells.set(name, values[index]);
      if (values.length === columns.length) yield { place, cells };
      else
        yield {
          place,
          cells,
          fault: `it has ${values.length} values for ${columns.length} columns; a value that holds ${quote(delimiter)} needs quotes`,
        };
    }
  } catch (error) {
    // The parser's own message may quote a password hash.
    const { code } = error as { code?: string };
    if (!code?.startsWith('CSV_')) throw error;
    throw new Unreadable(
      `from line ${nextLine} on, a quote is never closed, or a row is over ${LARGEST_ROW} characters`,
    );
  }
}

/** Every innermost object is a row: in a list, under a root or one to a line. `FOR JSON` may break lines anywhere. */
export async function* jsonRows(pieces: AsyncIterable<string>): AsyncGenerator<SavedRow> {
  let [depth, count, isInText, isEscaped, sawJson] = [0, 0, false, false, false];
  let open: string | undefined;
  for await (const raw of pieces) {
    const piece = raw.replace(/[\r\n]+/g, '');
    let from = 0;
    for (let index = 0; index < piece.length; index++) {
      const char = piece[index];
      if (isInText) {
        isInText = isEscaped || char !== '"';
        isEscaped = !isEscaped && char === '\\';
      } else if (char === '"') isInText = true;
      else if (char === '{' || char === '[') {
        [depth, sawJson, from] = [depth + 1, true, index];
        open = char === '{' ? '' : undefined;
      } else if (char === '}' || char === ']') {
        if (--depth < 0) throw new Unreadable(`it is not JSON after row ${count}`);
        if (open !== undefined) yield rowOf(open + piece.slice(from, index + 1), `row ${++count}`);
        open = undefined;
      }
    }
    if (open !== undefined) open += piece.slice(from);
    if ((open?.length ?? 0) > LARGEST_ROW) throw new Unreadable(`row ${count + 1} is over ${LARGEST_ROW} characters`);
  }
  if (depth > 0 || isInText) throw new Unreadable(`it is cut off after row ${count}`);
  if (!sawJson) throw new Unreadable('it holds no JSON');
}

function rowOf(json: string, place: string): SavedRow {
  const values = parseObjectKeepingDigits(json);
  const cells = new Map<string, string>();
  for (const [name, value] of Object.entries(values ?? {}))
    if (value !== null && value !== '') cells.set(name.toLowerCase(), String(value).trim());
  return values === undefined ? { place, cells, fault: 'it is not valid JSON' } : { place, cells };
}
