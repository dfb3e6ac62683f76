import { createRequire } from 'node:module';
import { InvalidValue } from '../config/options/scalars.ts';
import { joinWords, messageOf } from '../text.ts';

/** One of ASP.NET's route constraints, such as `int` or `range(1,5)`. */
export interface Constraint {
  readonly written: string;
  admits(value: string): boolean;
  /** A value that it admits, with which `check` can try the route. */
  readonly example: string | undefined;
}

type Rule = [admits: (value: string) => boolean, example?: string];

const LONG = 2n ** 63n;
const GUID = /^(?:[0-9a-f]{32}|[{(]?[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}[})]?)$/i;
const DECIMAL = /^[+-]?(?:\d[\d,]{0,60}(?:\.\d{0,60})?|\.\d{1,60})$/;
const FLOATING = /^[+-]?(?:\d[\d,]{0,60}(?:\.\d{0,60})?|\.\d{1,60})(?:e[+-]?\d{1,3})?$/i;
const DATE =
  /^(?:(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d\d?)[-/.](\d\d?)[-/.](\d{4}))(?:[t ](?:[01]?\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:\.\d{1,9})?)? ?(?:[ap]m|z|[+-]\d\d:?\d\d)?)?$/i;

function between(least: bigint, most: bigint, example = least): Rule {
  return [(value) => /^[+-]?\d{1,40}$/.test(value) && BigInt(value) >= least && BigInt(value) <= most, String(example)];
}

function lengthBetween(least: bigint, most: bigint): Rule {
  return [(value) => value.length >= least && value.length <= most, '~'.repeat(Math.min(Number(least) || 1, 1000))];
}

function isDate(value: string): boolean {
  const parts = DATE.exec(value);
  if (parts === null) return false;
  const [year, month, day] = parts[1] ? [parts[1], parts[2], parts[3]] : [parts[6], parts[4], parts[5]];
  return (
    new Date(Date.UTC(Number(year), Number(month) - 1, Number(day))).getUTCMonth() === Number(month) - 1 &&
    Number(day) <= 31
  );
}

const isFileName = (value: string): boolean => /\.[^./]+$/.test(value.slice(-256));

/** By name, then by the number of arguments. */
const RULES: Readonly<Record<string, Record<number, (a: bigint, b: bigint) => Rule>>> = {
  int: { 0: () => between(-(2n ** 31n), 2n ** 31n - 1n, 73_519n) },
  long: { 0: () => between(-LONG, LONG - 1n, 73_519_000_000n) },
  min: { 1: (least) => between(least, LONG - 1n) },
  max: { 1: (most) => between(-LONG, most, most) },
  range: { 2: (least, most) => between(least, most) },
  decimal: { 0: () => [(value) => DECIMAL.test(value), '735.19'] },
  double: { 0: () => [(value) => FLOATING.test(value), '7.3519e2'] },
  float: { 0: () => [(value) => FLOATING.test(value), '7.3519e2'] },
  bool: { 0: () => [(value) => /^(true|false)$/i.test(value), 'true'] },
  guid: { 0: () => [(value) => GUID.test(value), '3f2504e0-4f89-11d3-9a0c-0305e82c3301'] },
  datetime: { 0: () => [isDate, '2024-05-17'] },
  alpha: { 0: () => [(value) => /^[a-z]+$/i.test(value), 'qzxj'] },
  length: { 1: (length) => lengthBetween(length, length), 2: lengthBetween },
  minlength: { 1: (least) => lengthBetween(least, LONG) },
  maxlength: { 1: (most) => lengthBetween(0n, most) },
  required: { 0: () => [(value) => value !== '', '~x'] },
  file: { 0: () => [isFileName, '~x.qz'] },
  nonfile: { 0: () => [(value) => !isFileName(value), '~x'] },
};

export function parseConstraint(written: string): Constraint {
  const [, writtenName = '', argument] = /^([^(]*)(?:\((.*)\))?$/s.exec(written) ?? [];
  const name = writtenName.trim().toLowerCase();
  if (name === 'regex' && argument !== undefined) return { written, admits: linearRegex(argument), example: undefined };
  if (!Object.hasOwn(RULES, name)) {
    const remedy = `Use ${joinWords([...Object.keys(RULES), 'regex'], 'or')}.`;
    throw new InvalidValue(`"${written}" is not one of ASP.NET's constraints.`, remedy, 'EXTENSION_UNDEFINED');
  }
  const numbers = argument?.split(',').map((piece) => piece.trim()) ?? [];
  const make = numbers.every((piece) => /^-?\d{1,19}$/.test(piece)) ? RULES[name]?.[numbers.length] : undefined;
  if (make === undefined) {
    const counts = joinWords(Object.keys(RULES[name] ?? {}), 'or');
    throw new InvalidValue(
      `the constraint "${written}" takes ${counts} whole numbers in brackets.`,
      undefined,
      'TEMPLATE_INVALID',
    );
  }
  const [admits, example] = make(BigInt(numbers[0] ?? 0), BigInt(numbers[1] ?? 0));
  return { written, admits, example };
}

/** RE2 never backtracks, so no caller can make a match slow. It loads only when a template needs it. */
function linearRegex(written: string): (value: string) => boolean {
  const { RE2JS } = createRequire(import.meta.url)('re2js') as typeof import('re2js');
  try {
    // ASP.NET doubles braces and square brackets inside a template.
    const pattern = RE2JS.compile(written.replace(/([{}[\]])\1/g, '$1'), RE2JS.CASE_INSENSITIVE);
    return (value) => pattern.matcher(value).find();
  } catch (error) {
    const remedy = 'Look-around and back-references are not supported.';
    throw new InvalidValue(`the regex constraint cannot be used: ${messageOf(error)}.`, remedy, 'TEMPLATE_INVALID');
  }
}
