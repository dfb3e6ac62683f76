import { joinWords, quote } from '../../text.ts';
import type { ProblemCode } from '../problem.ts';
import type { JsonSchema, Option, Traits } from './option.ts';

/** Thrown by a parser to refuse a value. */
export class InvalidValue extends Error {
  readonly remedy: string | undefined;
  readonly code: ProblemCode;

  constructor(cause: string, remedy?: string, code: ProblemCode = 'VALUE_INVALID') {
    super(cause);
    this.remedy = remedy;
    this.code = code;
  }
}

export type Declare<Value> = <const Given extends Traits<Value> = Record<never, never>>(
  doc: string,
  traits?: Given,
) => Option<Value> & Given;

/** Makes a kind of option whose text `parse` turns into a value, or refuses with `InvalidValue`. */
export function scalar<Value>(type: string, schema: JsonSchema, parse: (text: string) => Value): Declare<Value> {
  const read: Option<Value>['read'] = (node, { report }) => {
    if (node.faulty) return undefined;
    if (node.kind !== 'scalar') {
      const found = node.kind === 'list' ? 'a list' : 'an object';
      return report.error('VALUE_INVALID', node, `${nameOf(node)} must be a single value (${type}), but is ${found}.`);
    }
    try {
      return parse(node.text);
    } catch (error) {
      if (!(error instanceof InvalidValue)) throw error;
      return report.error(error.code, node, `${nameOf(node)}: ${error.message}`, error.remedy);
    }
  };
  return (doc, traits) => ({ doc, type, schema, read, ...(traits as NonNullable<typeof traits>) });
}

export function nameOf({
  name,
  parent,
}: {
  name: string | number;
  parent: { name: string | number } | undefined;
}): string {
  return typeof name === 'string' ? name : `${parent?.name}[${name}]`;
}

/** Files often hold a mark such as `{Port}` or `#{Host}#` that a deployment script was meant to fill in. */
export function refuseUnfilledMark(written: string): void {
  if (!/\{.+\}|<.+>|^\$\(?\w+|^%\w+%$|^__\w+__$/.test(written)) return;
  const remedy = 'Write ${NAME} to take it from an environment variable.';
  throw new InvalidValue(
    `${quote(written)} looks like a variable that nothing filled in.`,
    remedy,
    'VARIABLE_UNDEFINED',
  );
}

export const TEXT_SCHEMA: JsonSchema = { type: ['string', 'number', 'boolean'] };

export const text = scalar('text', TEXT_SCHEMA, (written) => written);

export const flag = scalar('true or false', { type: ['boolean', 'string'] }, (written) => {
  if (/^\s*(true|false)\s*$/i.test(written)) return /true/i.test(written);
  throw new InvalidValue(`${quote(written)} is neither true nor false.`);
});

function numeric(type: string, pattern: RegExp, least: number, most: number): Declare<number> {
  const bounds = { ...(least > -Infinity && { minimum: least }), ...(most < Infinity && { maximum: most }) };
  return scalar(type, { type: [type === 'number' ? 'number' : 'integer', 'string'], ...bounds }, (written) => {
    if (!pattern.test(written.trim())) {
      refuseUnfilledMark(written);
      throw new InvalidValue(`${quote(written)} is not a ${type}.`);
    }
    const value = Number(written);
    if (value >= least && value <= most) return value;
    throw new InvalidValue(
      `${value} is out of range.`,
      most < Infinity ? `Use ${least} to ${most}.` : `Use ${least} or more.`,
    );
  });
}

export function integerIn(least: number, most = Infinity): Declare<number> {
  return numeric('whole number', /^[+-]?\d{1,19}(\.0*)?$/, least, most);
}

export const integer = integerIn(-Infinity);

export const decimal = numeric('number', /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d{1,2})?$/i, -Infinity, Infinity);

/** Any letter case is read. */
export function oneOf<const Name extends string>(...names: Name[]): Declare<Name> {
  const schema = { anyOf: [{ enum: names }, { type: 'string' }] };
  return scalar(joinWords(names, 'or'), schema, (written) => nameIn(names, written));
}

/** A .NET enum: a name, or its place in `names`. */
export function enumOf<const Name extends string>(...names: Name[]): Declare<Name> {
  const schema = { anyOf: [{ enum: names }, { type: ['string', 'integer'] }] };
  return scalar(joinWords(names, 'or'), schema, (written) =>
    nameIn(names, /^\d$/.test(written) ? (names[Number(written)] ?? written) : written),
  );
}

function nameIn<Name extends string>(names: readonly Name[], written: string): Name {
  const name = names.find((candidate) => candidate.toLowerCase() === written.trim().toLowerCase());
  if (name !== undefined) return name;
  throw new InvalidValue(`${quote(written)} is not known.`, `Use ${joinWords(names, 'or')}.`);
}

/** Gives seconds. */
export const timeSpan = scalar('time span', { type: ['string', 'integer'] }, (written) => {
  if (written.trim() === '0') return 0;
  const parts = /^(?:(\d{1,5})\.)?([01]?\d|2[0-3]):([0-5]?\d)(?::([0-5]?\d(?:\.\d+)?))?$/.exec(written.trim());
  // .NET reads a bare 5 as five days, which nobody means.
  if (parts === null)
    throw new InvalidValue(
      `${quote(written)} is not a time span.`,
      'Write hours, minutes and seconds, such as "00:05:00".',
    );
  const [days = 0, hours = 0, minutes = 0, seconds = 0] = parts.slice(1).map((part) => Number(part ?? 0));
  return ((days * 24 + hours) * 60 + minutes) * 60 + seconds;
});

export const url = scalar('URL', { type: 'string' }, (written) => {
  const address = URL.canParse(written) ? new URL(written) : undefined;
  if (address !== undefined && /^https?:$/.test(address.protocol) && !address.username && !address.password)
    return written.trim();
  refuseUnfilledMark(written);
  throw new InvalidValue(
    'this is not an http or https address without credentials.',
    'Write it as "https://id.example".',
  );
});
