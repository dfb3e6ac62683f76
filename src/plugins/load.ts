import { hash } from 'node:crypto';
import { createRequire } from 'node:module';
import { basename, extname, resolve } from 'node:path';
import { list } from '../config/options/containers.ts';
import type { Fields, Option } from '../config/options/option.ts';
import { decimal, flag, integerIn, oneOf, text } from '../config/options/scalars.ts';
import type { Report } from '../config/report.ts';
import { cannotRead, type FileRecord } from '../config/source/file-record.ts';
import type { Node, ObjectNode } from '../config/source/tree.ts';
import { itemsOf, member } from '../config/source/tree.ts';
import type { Resources } from '../gateway/resources.ts';
import type { Plugin } from '../plugin.ts';
import { joinWords, messageOf, quote } from '../text.ts';

export type Definition = Plugin<Readonly<Record<string, unknown>>>;

export interface LoadedPlugin {
  readonly name: string;
  /** Changes with its file. */
  readonly identity: readonly string[];
  readonly definition: Definition;
  readonly place: Node;
  /** The section `<name>Options`, if it declares options. */
  readonly section: { readonly key: string; readonly fields: Fields } | undefined;
}

export const KINDS = [
  'handlers',
  'schemes',
  'authorizers',
  'aggregators',
  'balancers',
  'discoveryProviders',
  'placeholders',
] as const;
const IDENTITY_HOOKS = [
  'findUser',
  'checkPassword',
  'claims',
  'passwordFaults',
  'allowSignIn',
  'onEvent',
  'sendSms',
  'grants',
];
const PHASES = ['start', 'beforeAuthentication', 'beforeAuthorization', 'afterAuthorization', 'beforeSend'];

/** Runs each plugin's file, or takes it over from the last configuration if the file is unchanged. */
export function loadPlugins(tree: ObjectNode, files: FileRecord, resources: Resources, report: Report): LoadedPlugin[] {
  return itemsOf(member(tree, 'Plugins')).flatMap((place) => {
    if (place.kind !== 'scalar' || place.faulty) return [];
    const path = resolve(place.source.folder, place.text);
    let source: Buffer;
    try {
      source = files.bytesOf(path);
    } catch (error) {
      return (
        report.error(
          'FILE_UNREADABLE',
          place,
          `${quote(place.text)}: ${cannotRead(error)}`,
          'Give a path from the folder of this file.',
        ) ?? []
      );
    }
    try {
      const identity = [path, hash('sha256', source)];
      const { definition } = resources.keep(['plugin file', identity], () => ({
        definition: checked(evaluate(path, source.toString())),
      }));
      const { name = basename(path, extname(path)), options } = definition;
      return {
        name,
        identity,
        definition,
        place,
        section: options && { key: `${name}Options`, fields: fieldsFrom(options) },
      };
    } catch (error) {
      return (
        report.error(
          'PLUGIN_INVALID',
          place,
          `The plugin ${quote(place.text)} does not load: ${messageOf(error).replace(/\s+/g, ' ')}`,
        ) ?? []
      );
    }
  });
}

function evaluate(filename: string, source: string): unknown {
  const { createJiti } = createRequire(import.meta.url)('jiti') as typeof import('jiti');
  // No cache on disk, since `check` writes nothing; none in memory, so that an edit is seen.
  const jiti = createJiti(filename, { fsCache: false, moduleCache: false, interopDefault: false });
  const exported = jiti.evalModule(source, { filename, forceTranspile: true }) as { default?: unknown } | undefined;
  return exported?.default ?? exported;
}

/** A slip in a key would otherwise drop a guard without a word. */
function checked(exported: unknown): Definition {
  if (typeof exported !== 'object' || exported === null || Object.keys(exported).length === 0)
    throw new Error('its default export is not an object with something in it.');
  const requireKnown = (keys: readonly string[], known: readonly string[]): void => {
    const unknown = keys.find((key) => !known.includes(key));
    if (unknown !== undefined) throw new Error(`${quote(unknown)} is none of ${joinWords(known)}.`);
  };
  const definition: Definition = exported;
  const { name, options, start, steps = {} } = definition;
  requireKnown(Object.keys(definition), ['name', 'options', 'start', 'steps', 'identity', ...KINDS]);
  requireKnown(Object.keys(steps), PHASES);
  const { grants, ...hooks } = definition.identity ?? {};
  requireKnown(Object.keys(hooks), IDENTITY_HOOKS);
  const groups = { ...definition, identity: hooks, 'identity.grants': grants };
  if ((name ?? options) !== undefined && !/^[A-Za-z][\w-]*$/.test(name ?? ''))
    throw new Error('it needs a name of letters and digits.');
  if (start !== undefined && typeof start !== 'function') throw new Error('start is not a function.');
  for (const kind of ['steps', 'identity', 'identity.grants', ...KINDS] as const) {
    const entries: unknown = groups[kind] ?? {};
    if (typeof entries !== 'object' || Array.isArray(entries))
      throw new Error(`${kind} is not an object of named functions.`);
    for (const [key, value] of Object.entries(entries as object))
      if (typeof value !== 'function') throw new Error(`${kind}.${key} is not a function.`);
  }
  return definition;
}

function fieldsFrom(options: NonNullable<Definition['options']>): Fields {
  const entries = Object.entries(options).map(([key, { type, default: usual, oneOf: names, min = -Infinity, max }]) => {
    const kinds: Record<string, Option<unknown>> = {
      text: names === undefined ? text('') : oneOf(...names)(''),
      integer: integerIn(min, max)(''),
      number: decimal(''),
      flag: flag(''),
      list: list(text('')),
    };
    if (!Object.hasOwn(kinds, type))
      throw new Error(`the type of the option ${key} is none of ${joinWords(Object.keys(kinds))}.`);
    return [key, { ...kinds[type], default: usual }];
  });
  return Object.fromEntries(entries);
}
