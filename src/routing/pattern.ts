import type { Constraint } from './constraints.ts';
import { decodeStrictly, rawSlice, type UrlText } from './url-text.ts';

export interface Placeholder {
  readonly name: string;
  /** Where its value stands in a match's values. */
  readonly index: number;
  readonly origin: 'path' | 'query' | 'header';
  readonly constraints: readonly Constraint[];
  readonly mayBeEmpty: boolean;
  /** It may hold slashes. */
  readonly spans: boolean;
}

/** Literal text around placeholders: one segment, parameter or header value. There is one more literal than slots. */
export interface Pattern {
  readonly literals: readonly string[];
  /** The literals in the letter case in which they were written. */
  readonly written: readonly string[];
  readonly slots: readonly Placeholder[];
  readonly caseSensitive: boolean;
}

/**
 * Matches `subject` from `from` to `to`, and stores what it captures, as it was sent, in `values`.
 * Earlier placeholders take as much as they can. Placing each literal as far right as it goes gives that result in one
 * pass, with nothing to backtrack over. Only the last slot may reach past `boundary`.
 */
export function matchPattern(
  pattern: Pattern,
  subject: UrlText,
  from: number,
  to: number,
  values: string[],
  boundary = to,
): boolean {
  const { literals, slots } = pattern;
  const text = pattern.caseSensitive ? subject.text : subject.folded;
  const prefix = literals[0] as string;
  if (slots.length === 0) return to - from === prefix.length && text.startsWith(prefix, from);

  const suffix = literals[slots.length] as string;
  const start = from + prefix.length;
  let end = to - suffix.length;
  if (end < start || !text.startsWith(prefix, from) || !text.startsWith(suffix, end)) return false;

  for (let index = slots.length - 1; index >= 0; index--) {
    const slot = slots[index] as Placeholder;
    const separator = index === 0 ? '' : (literals[index] as string);
    const latest = Math.min(slot.mayBeEmpty ? end : end - 1, boundary) - separator.length;
    if (latest < start) return false;
    const at = index === 0 ? start : text.lastIndexOf(separator, latest);
    if (at < start) return false;
    const value = rawSlice(subject, at + separator.length, end);
    if (slot.constraints.length > 0 && !meetsConstraints(slot, value)) return false;
    values[slot.index] = value;
    end = at;
  }
  return true;
}

function meetsConstraints({ constraints, mayBeEmpty, origin }: Placeholder, raw: string): boolean {
  if (raw === '') return mayBeEmpty;
  const value = origin === 'header' ? raw : (decodeStrictly(raw) ?? raw);
  return constraints.every((constraint) => constraint.admits(value));
}

/** The text that the pattern matches with these values. */
export function fillPattern(
  { written, slots }: Pattern,
  valueFor: (slot: Placeholder) => string,
  literal: (text: string) => string,
): string {
  return written
    .map((text, index) => literal(text) + (index < slots.length ? valueFor(slots[index] as Placeholder) : ''))
    .join('');
}
