import type { Report } from '../report.ts';
import type { Node } from '../source/tree.ts';

export type JsonSchema = Record<string, unknown>;

export interface Reading {
  readonly report: Report;
  /** The whole declaration, to say where a misplaced key belongs. */
  readonly root: Fields;
}

export interface Traits<Value> {
  readonly default?: Value;
  /** Older names. As in Ocelot, an older name wins where one object has both. */
  readonly formerly?: readonly string[];
  /** The setting is read but does not act; this says why, in the warning and in the reference. */
  readonly inactive?: string;
  /** Losing this setting would let the wrong caller in, so a slip in writing it is an error. */
  readonly protects?: boolean;
  /** The name is common in a host's own settings, so anything but an object is taken to be the host's. */
  readonly sharedWithHost?: boolean;
  /** Empty text is a value here, and does not mean "not set". */
  readonly keepsBlank?: boolean;
}

/** One setting, declared once. Validation, types, the JSON Schema and the reference all come from here. */
export interface Option<Value> extends Traits<Value> {
  readonly doc: string;
  /** The type in words, for the reference. */
  readonly type: string;
  /** Reports what is wrong and returns nothing, or returns the value. */
  read(node: Node, reading: Reading): Value | undefined;
  /** The schema of a single value. Sections, lists and maps have `fields` or `item`. */
  readonly schema?: JsonSchema;
  readonly fields?: Fields;
  readonly item?: Option<unknown>;
  readonly holds?: 'list' | 'map';
}

export type Fields = Readonly<Record<string, Option<unknown>>>;

export type ValueOf<Declared> = Declared extends { read(node: Node, reading: Reading): infer Value }
  ? NonNullable<Value>
  : never;

/** What was written. Defaults are not filled in, since a global value may still apply. */
export type Values<Declared extends Fields> = { readonly [Key in keyof Declared]?: ValueOf<Declared[Key]> };

export type Resolved<Declared extends Fields> = {
  readonly [Key in keyof Declared]: Declared[Key] extends { default: unknown }
    ? ValueOf<Declared[Key]>
    : ValueOf<Declared[Key]> | undefined;
};

/** Takes each field from the first layer that sets it, else from its default. */
export function resolve<Declared extends Fields>(
  fields: Declared,
  layers: readonly (Values<NoInfer<Declared>> | undefined)[],
  report: Report,
): Resolved<Declared> {
  const present = layers.filter((layer) => layer !== undefined);
  const resolved: Record<string, unknown> = {};
  for (const key in fields) {
    resolved[key] = present.find((layer) => layer[key] !== undefined)?.[key] ?? fields[key]?.default;
  }
  if (present.length > 0) report.remember(resolved, { node: report.at(present[0] as object), layers: present });
  return resolved as Resolved<Declared>;
}
