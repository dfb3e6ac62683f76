import type { Resolved } from '../config/options/option.ts';
import type { Node } from '../config/source/tree.ts';
import { member, toJson } from '../config/source/tree.ts';
import { parseObject } from '../json.ts';
import type { Metadata } from '../plugin.ts';
import { quote } from '../text.ts';
import type { metadataOptions } from './options.ts';

type Settings = Resolved<typeof metadataOptions>;

const TRUE = /^(true|yes|on|ok|enabled?|1)$/i;
const FALSE = /^(false|no|off|disabled?|0)$/i;

/** `layers` are the objects as written, the strongest first. */
export function metadataOf(layers: readonly (Node | undefined)[], settings: Settings): Metadata {
  function text(key: string): string | undefined {
    const node = layers.map((layer) => member(layer, key)).find(Boolean);
    if (node?.kind !== 'scalar') return node && toJson(node);
    return node.type === 'null' ? undefined : node.text;
  }
  const reader =
    <Value>(kind: string, parse: (written: string) => Value | undefined) =>
    (key: string): Value | undefined => {
      const written = text(key);
      const value = written === undefined ? undefined : parse(written);
      if (written !== undefined && value === undefined) throw new Error(`the metadata ${quote(key)} is not ${kind}`);
      return value;
    };
  return {
    text,
    number: reader('a number', (written) => numberIn(written.trim(), settings)),
    flag: reader('a flag', (written) =>
      TRUE.test(written.trim()) ? true : FALSE.test(written.trim()) ? false : undefined,
    ),
    list(key) {
      const node = layers.map((layer) => member(layer, key)).find(Boolean);
      if (node?.kind === 'list') return node.items.map((item) => (item.kind === 'scalar' ? item.text : toJson(item)));
      return reader('a list', (written) => listIn(written, settings))(key);
    },
    json: reader('JSON', (written) => parseObject(`{"value":${written}}`)?.value) as Metadata['json'],
  };
}

function numberIn(written: string, { NumberStyle, CurrentCulture }: Settings): number | undefined {
  if (/hex/i.test(NumberStyle)) return /^[\da-f]+$/i.test(written) ? Number.parseInt(written, 16) : undefined;
  if (/^(integer|none)$/i.test(NumberStyle)) return /^[+-]?\d+$/.test(written) ? Number(written) : undefined;
  const parts = new Intl.NumberFormat(CurrentCulture).formatToParts(1_234_567.8);
  const markOf = (kind: string): string => parts.find(({ type }) => type === kind)?.value ?? '';
  const plain = written.replace(/\s/g, '').replaceAll(markOf('group'), '').replace(markOf('decimal'), '.');
  return /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(plain) ? Number(plain) : undefined;
}

function listIn(written: string, { Separators, TrimChars, StringSplitOption }: Settings): string[] {
  const trimmed = TrimChars.join('');
  const trim = (item: string): string => {
    let [from, to] = [0, item.length];
    while (from < to && trimmed.includes(item.charAt(from))) from++;
    while (from < to && trimmed.includes(item.charAt(to - 1))) to--;
    return item.slice(from, to);
  };
  return Separators.filter(Boolean)
    .reduce((items, separator) => items.flatMap((item) => item.split(separator)), [written])
    .map((item) => (/trim/i.test(StringSplitOption) ? item.trim() : item))
    .filter((item) => item !== '' || !/remove/i.test(StringSplitOption))
    .map(trim);
}
