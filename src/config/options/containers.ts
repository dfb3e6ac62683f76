import { isCommentKey } from '../source/parse.ts';
import { asksForSomething, isBlank, itemsOf, type Node } from '../source/tree.ts';
import type { Fields, Option, Reading, Traits, Values } from './option.ts';
import { nameOf } from './scalars.ts';
import { reportUnknownKey } from './unknown-keys.ts';

type NoTraits = Record<never, never>;

interface Spelling {
  readonly key: string;
  readonly option: Option<unknown>;
  readonly old: boolean;
}

export function section<Declared extends Fields, const Given extends Traits<Values<Declared>> = NoTraits>(
  doc: string,
  fields: Declared,
  traits?: Given,
): Option<Values<Declared>> & { readonly fields: Declared } & Given {
  const spellings = new Map<string, Spelling>();
  for (const [key, option] of Object.entries(fields)) {
    spellings.set(key.toLowerCase(), { key, option, old: false });
    for (const name of option.formerly ?? []) spellings.set(name.toLowerCase(), { key, option, old: true });
  }

  function read(node: Node, reading: Reading): Values<Declared> | undefined {
    if (node.kind !== 'object') return refuseShape(node, reading);
    const values: Record<string, unknown> = {};
    const children = new Map<string, Node>();
    for (const [name, child] of node.members) {
      const spelling = spellings.get(name);
      if (spelling === undefined) {
        reportUnknownKey(child, fields, reading);
        continue;
      }
      const { key, option, old } = spelling;
      if (option.sharedWithHost && child.kind !== 'object') continue;
      if (isBlank(child) && !(option.keepsBlank && child.kind === 'scalar')) {
        if (option.protects) refuseEmptiedProtection(child, reading);
        continue;
      }
      const rival = children.get(key);
      if (rival !== undefined) {
        const [winner, loser] = old ? [child, rival] : [rival, child];
        reading.report.warn(
          'SETTING_INACTIVE',
          loser,
          `${loser.name} is not read, because ${winner.name} is set too.`,
          'Keep one.',
        );
        if (!old) continue;
      }
      children.set(key, child);
      const value = option.read(child, reading);
      if (value === undefined) continue;
      values[key] = value;
      if (option.inactive !== undefined && asksForSomething(child)) {
        reading.report.warn('SETTING_INACTIVE', child, `${key} has no effect: ${option.inactive}.`);
      }
    }
    reading.report.remember(values, { node, children });
    return values as Values<Declared>;
  }
  return { doc, type: 'object', fields, read, ...(traits as Given) };
}

/** A section that may also be written as one value, which `short` reads. */
export function orShort<Short, Long>(short: Option<Short>, long: Option<Long>): Option<Short | Long> {
  return {
    doc: long.doc,
    type: `${short.type} or object`,
    schema: short.schema,
    fields: long.fields,
    read: (node, reading) => (node.kind === 'object' ? long : short).read(node, reading),
  };
}

/** The item's own description stands for the list. One value is read as a list of one. */
export function list<Item, const Given extends Traits<readonly Item[]> = NoTraits>(
  item: Option<Item>,
  traits?: Given,
): Option<readonly Item[]> & Given {
  function read(node: Node, reading: Reading): readonly Item[] {
    const values: Item[] = [];
    const children = new Map<number, Node>();
    for (const child of itemsOf(node)) {
      if (traits?.protects) refuseEmptiedProtection(child, reading);
      const value = item.read(child, reading);
      if (value === undefined) continue;
      children.set(values.length, child);
      values.push(value);
    }
    // A copy has no spare room.
    const kept = values.slice();
    reading.report.remember(kept, { node, children });
    return kept;
  }
  return { doc: item.doc, type: `list of ${item.type}`, holds: 'list', item, read, ...(traits as Given) };
}

export type Named<Item> = Readonly<Record<string, Item>>;

/** Keys are the user's own, and keep their letter case. */
export function map<Item, const Given extends Traits<Named<Item>> = NoTraits>(
  item: Option<Item>,
  traits?: Given,
): Option<Named<Item>> & Given {
  function read(node: Node, reading: Reading): Named<Item> | undefined {
    if (node.kind !== 'object') return refuseShape(node, reading);
    const values: Record<string, Item> = Object.create(null);
    const children = new Map<string, Node>();
    for (const child of node.members.values()) {
      const name = String(child.name);
      // "_tenant" and "note" may well be claims; only slashes surely start a comment.
      if (name.startsWith('/') && isCommentKey(name)) continue;
      children.set(name, child);
      const value = item.read(child, reading);
      if (value !== undefined) values[name] = value;
    }
    reading.report.remember(values, { node, children });
    return values;
  }
  return { doc: item.doc, type: `map to ${item.type}`, holds: 'map', item, read, ...(traits as Given) };
}

/** Any JSON, kept as its tree. */
export function anything<const Given extends Traits<Node> = NoTraits>(
  doc: string,
  traits?: Given,
): Option<Node> & Given {
  return { doc, type: 'any JSON', schema: {}, read: (node) => node, ...(traits as Given) };
}

function refuseShape(node: Node, { report }: Reading): undefined {
  if (!node.faulty)
    report.error('VALUE_INVALID', node, `${nameOf(node)} must be an object.`, 'Write it as { "Key": value }.');
}

function refuseEmptiedProtection(node: Node, { report }: Reading): void {
  if (node.kind !== 'scalar' || !node.emptiedByVariable) return;
  const cause = `${nameOf(node)} comes from an environment variable that is empty, which would switch a protection off.`;
  report.error('VARIABLE_UNDEFINED', node, cause, 'Set the variable, or write ${NAME:-} if that is meant.');
}
