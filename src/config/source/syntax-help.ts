import { createScanner, type ParseError, parse as parseLeniently } from 'jsonc-parser';
import type { Report } from '../report.ts';
import { excerptOf, type Line, lineAt } from './lines.ts';
import type { Source } from './tree.ts';

export interface SyntaxFault {
  /** The name of jsonc-parser's error code, or `TooDeep`. */
  readonly kind: string;
  readonly offset: number;
  readonly length: number;
}

type Wording = readonly [cause: string, remedy: string];

interface Repair {
  readonly wording: Wording;
  /** Where the fault shows in the line, counted from 0. */
  readonly column: number;
  readonly text: string;
}

const WORDING: Readonly<Record<string, Wording>> = {
  TooDeep: ['Values are nested more than 64 levels deep here.', 'Flatten them.'],
  InvalidSymbol: [
    'This is not JSON.',
    'Put keys and text in straight double quotes, and write true, false and null in lower case.',
  ],
  InvalidNumberFormat: ['This is not a number.', 'Put it in double quotes if it is text.'],
  UnexpectedEndOfNumber: ['This number is unfinished.', 'Add its last digits, or put it in double quotes.'],
  PropertyNameExpected: ['A key is expected here.', 'Look for a stray comma, or a missing } or ].'],
  ValueExpected: ['A value is expected here.', 'Look for a stray comma, or a missing } or ].'],
  ColonExpected: ['A colon is missing after the key.', 'Write "Key": value.'],
  CommaExpected: ['A comma or a closing bracket is expected here.', 'Look for a missing comma, } or ] before it.'],
  CloseBraceExpected: ['An object is never closed.', 'Add the missing }.'],
  CloseBracketExpected: ['A list is never closed.', 'Add the missing ].'],
  EndOfFileExpected: ['The configuration has ended, but the text goes on.', 'Look for one } too many.'],
  UnexpectedEndOfComment: ['A comment is never closed.', 'Add the missing */.'],
  UnexpectedEndOfString: ['This text is never closed.', 'Add the missing quote before the end of the line.'],
  InvalidUnicode: ['\\u must be followed by four hexadecimal digits.', 'Write a backslash as \\\\.'],
  InvalidEscapeCharacter: ['A backslash starts an escape that JSON does not have.', 'Write a backslash as \\\\.'],
  InvalidCharacter: ['This text holds a control character.', 'Write a tab as \\t.'],
};

/** A parser's later errors mostly follow from the first, so we go on only while we understand each one. */
export function reportSyntaxFaults(source: Source, faults: readonly SyntaxFault[], report: Report): void {
  let repairedLine = 0;
  for (const fault of faults) {
    let line = lineAt(source, fault.offset);
    if (line.number === repairedLine) continue;
    let repair = repairQuotes(line);
    if (repair !== undefined) repairedLine = line.number;
    else if (lacksComma(source.text ?? '', fault)) {
      const end = endOfTokenBefore(source.text ?? '', fault.offset);
      line = lineAt(source, end);
      const column = end - line.start;
      const text = `${line.text.slice(0, column)},${line.text.slice(column)}`;
      repair = { wording: ['A comma is missing.', 'Add it:'], column, text };
    }

    if (repair === undefined) {
      const [cause, remedy] = WORDING[fault.kind] ?? (WORDING.InvalidSymbol as Wording);
      report.error('SYNTAX_INVALID', { source, offset: fault.offset, length: fault.length }, cause, remedy);
      if (fault.kind !== 'EndOfFileExpected') break;
    } else {
      const correction = excerptOf({ ...line, text: repair.text }, repair.column, 1);
      report.error(
        'SYNTAX_INVALID',
        { source, offset: line.start + repair.column, length: 1, correction },
        ...repair.wording,
      );
    }
  }
  // A missing comma, or text after the end, leaves the tree as its author meant it.
  const harmless = (fault: SyntaxFault): boolean =>
    fault.kind === 'EndOfFileExpected' || lacksComma(source.text ?? '', fault);
  if (repairedLine > 0 || !faults.every(harmless)) report.giveUpOn(source);
}

function lacksComma(text: string, { kind, offset }: SyntaxFault): boolean {
  return kind === 'CommaExpected' && /["{[\w-]/.test(text[offset] ?? '');
}

function endOfTokenBefore(text: string, offset: number): number {
  const scanner = createScanner(text, true);
  let end = 0;
  for (scanner.scan(); scanner.getTokenOffset() < offset; scanner.scan()) end = scanner.getPosition();
  return end;
}

const LONGEST_REPAIRED_LINE = 4096;
const MOST_INNER_QUOTES = 64;

/** Finds a text value that holds bare quotes or backslashes, and escapes them. */
function repairQuotes(line: Line): Repair | undefined {
  if (line.text.length > LONGEST_REPAIRED_LINE) return undefined;
  for (const key of line.text.matchAll(/"\s*:\s*"/g)) {
    const start = key.index + key[0].length;
    const ends = [...line.text.slice(start).matchAll(/(?<!\\)"/g)].map((match) => start + match.index);
    const endsWell = (end: number): boolean => continuesObject(line.text.slice(end + 1));
    const [firstEnd] = ends;
    if (firstEnd === undefined) return undefined;
    const closesEarly = !/^\s*($|[,}\]]|\/[/*]|"[^"]*"\s*:)/.test(line.text.slice(firstEnd + 1));
    const end = closesEarly
      ? ends
          .slice(1, MOST_INNER_QUOTES)
          .find((candidate) => endsWell(candidate) && isBalanced(line.text.slice(start, candidate)))
      : firstEnd;
    if (end === undefined) continue;
    const value = line.text.slice(start, end);
    if (isSoundText(value)) continue;
    const escaped = closesEarly ? value.replace(/(?<!\\)"/g, '\\"') : value.replace(/\\\\?/g, '\\\\');
    if (!isSoundText(escaped)) return undefined;
    const wording: Wording = closesEarly
      ? ['A quote inside this text ends it early.', 'Write it as \\":']
      : ['A backslash in this text starts an escape that JSON does not have.', 'Write it as \\\\:'];
    const column = closesEarly ? firstEnd : start + value.indexOf('\\');
    return { wording, column, text: line.text.slice(0, start) + escaped + line.text.slice(end) };
  }
  return undefined;
}

function continuesObject(rest: string): boolean {
  return /^\s*($|\/[/*]|[}\]]|,\s*($|\/[/*]|[}\]]|"[^"]*"\s*:))/.test(rest);
}

function isBalanced(value: string): boolean {
  return value.split('{').length === value.split('}').length;
}

function isSoundText(value: string): boolean {
  const errors: ParseError[] = [];
  parseLeniently(`"${value}"`, errors);
  return errors.length === 0;
}
