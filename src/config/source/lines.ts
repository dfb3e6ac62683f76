import { printable } from '../../text.ts';
import type { Source } from './tree.ts';

export interface Line {
  /** Counted from 1. */
  readonly number: number;
  readonly start: number;
  readonly text: string;
  /** The text that leads up to it. */
  readonly before: string;
}

/** A piece of one line that is safe to print, and the part of it to underline. */
export interface Excerpt {
  readonly line: number;
  readonly text: string;
  readonly from: number;
  readonly length: number;
}

const EXCERPT_WIDTH = 120;
const lineStarts = new WeakMap<Source, number[]>();

export function lineAt(source: Source, offset: number): Line {
  const text = source.text ?? '';
  let starts = lineStarts.get(source);
  if (starts === undefined) {
    starts = [0];
    for (const match of text.matchAll(/\r\n?|\n/g)) starts.push(match.index + match[0].length);
    lineStarts.set(source, starts);
  }
  let low = 0;
  let high = starts.length - 1;
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if ((starts[middle] as number) <= offset) low = middle;
    else high = middle - 1;
  }
  const start = starts[low] as number;
  let end = starts[low + 1] ?? text.length;
  while (end > start && (text[end - 1] === '\n' || text[end - 1] === '\r')) end--;
  return {
    number: low + 1,
    start,
    text: text.slice(start, end),
    before: text.slice(Math.max(0, start - LOOK_BEHIND), start),
  };
}

/** Cuts a window around `column` (counted from 0), since a whole file may stand on one line. */
export function excerptOf(line: Line, column: number, length: number): Excerpt {
  const start = line.text.length > EXCERPT_WIDTH ? Math.max(0, column - EXCERPT_WIDTH / 2) : 0;
  const end = Math.min(line.text.length, start + EXCERPT_WIDTH);
  const shown = maskSecrets(isInListOfSecrets(line.before) ? maskItems(line.text) : line.text, start, end);
  const lead = start > 0 ? '…' : '';
  return {
    line: line.number,
    text: lead + printable(shown) + (end < line.text.length ? '…' : ''),
    from: lead.length + column - start,
    length: Math.max(1, Math.min(length, end - column)),
  };
}

const SECRET_NAME =
  /secret|passw|pwd|token$|authorization$|cookie$|(?<!provider|route|swagger|id|^)key$|encryptionkeys|^value$|connection|redis|database/i;
// Curly quotes are escaped, since one wide character would double the memory that the bundle's source takes.
const KEY = /["'\u201c]?([\w.:-]{1,80})["'\u201d]?\s{0,20}(?::|\s(?="))\s{0,20}(?=["'\u201c[])/g;
const NEXT_KEY = /["'\u201d\]]\s{0,20}(?:[,}\]]\s{0,20}){0,9}\{?\s{0,20}"[\w-]{1,80}"\s{0,20}:/g;
const IN_TEXT =
  /(?<=:\/\/[^\s/:"]{0,80}:)[^\s@"/]{1,200}(?=@)|(?<=[?&][\w-]{0,40}(?:key|token|secret|code|sig)=)[^&"{]+/gi;
const LOOK_BEHIND = 8192;

function isInListOfSecrets(before: string): boolean {
  const key = [...before.matchAll(/"([\w-]{1,80})"\s{0,20}:\s{0,200}\[/g)].at(-1);
  if (key === undefined || !SECRET_NAME.test(key[1] as string)) return false;
  return !before
    .slice(key.index)
    .replace(/"(?:[^"\\\n]|\\.)*"/g, '')
    .includes(']');
}

/** Stars out each text that is not a key. */
function maskItems(line: string): string {
  return line.replace(/"((?:[^"\\]|\\.)*)(?:("\s*:)|"?)/g, (whole, text: string, colon?: string) =>
    colon || /^\$\{\w+\}$/.test(text) ? whole : `"${'*'.repeat(text.length)}${whole.slice(text.length + 1)}`,
  );
}

/** Problems go to logs, so what may be a secret is starred out. This works on text, since the line may not parse. */
function maskSecrets(line: string, start: number, end: number): string {
  const from = Math.max(0, start - LOOK_BEHIND);
  let text = line.slice(from, end + EXCERPT_WIDTH);
  const stars = (secret: string): string => (/^"?\$\{\w+\}"?$/.test(secret) ? secret : '*'.repeat(secret.length));
  for (const key of [...text.matchAll(KEY)]) {
    if (!SECRET_NAME.test(key[1] as string)) continue;
    const opening = key.index + key[0].length + 1;
    NEXT_KEY.lastIndex = opening;
    const rest = text.slice(opening);
    const closing =
      NEXT_KEY.exec(text)?.index ?? opening + rest.length - (/["'\u201d\]][\s,}\]]{0,40}$/.exec(rest)?.[0].length ?? 0);
    text = text.slice(0, opening) + stars(text.slice(opening, closing)) + text.slice(closing);
  }
  return text.replace(IN_TEXT, stars).slice(start - from, end - from);
}
