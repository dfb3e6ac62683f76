import type { Configuration } from '../config/read.ts';
import type { Node } from '../config/source/tree.ts';
import { member } from '../config/source/tree.ts';
import { variablesIn } from '../config/source/variables.ts';
import { escapeValue, percentEncode } from '../routing/url-text.ts';
import { quote } from '../text.ts';
import { scalarsIn, settingsNamedIn } from './disclosure.ts';
import { ShownDocument } from './masks.ts';

const MASK = '********';
/** A shorter value is hidden only where it stands alone or in quotes. Anywhere else it would garble the text. */
const SHORTEST_REPLACED = 4;

/** Gives a function that takes the values of variables and secrets out of a text. */
export function concealer({ tree }: Configuration): (text: string) => string {
  const standIns = new Map<string, string>();
  for (const secret of new ShownDocument(tree).secretNodes) standIns.set(secret.text, MASK);
  for (const [, node] of scalarsIn(tree, '')) {
    for (const name of settingsNamedIn(node)) {
      const setting = name.split(':').reduce<Node | undefined>(member, tree);
      if (setting?.kind === 'scalar') standIns.set(setting.text, MASK);
    }
    const [variable] = variablesIn(node);
    if (variable !== undefined) standIns.set(node.text, `\${${variable}}`);
    for (const [name, value] of node.filled ?? []) standIns.set(value, `\${${name}}`);
  }
  // A template or a transform is taken apart before it is shown.
  for (const [value, standIn] of [...standIns])
    if (standIn === MASK) for (const piece of value.split(/\{[^}]*\}|[,&=?]\s*/).slice(1)) standIns.set(piece, MASK);
  const longestFirst = [...standIns].filter(([value]) => value.trim() !== '').sort(([a], [b]) => b.length - a.length);
  return (text) =>
    longestFirst.reduce((hidden, [value, standIn]) => {
      if (hidden === value) return standIn;
      const spellings =
        value.length < SHORTEST_REPLACED
          ? []
          : [value, escapeValue(value), value.replace(/[^!-~]+|[#\\{}"<>]/g, percentEncode)];
      return spellings.reduce(
        (rest, spelling) => rest.replaceAll(spelling, () => standIn),
        hidden.replaceAll(quote(value), () => quote(standIn)),
      );
    }, text);
}
