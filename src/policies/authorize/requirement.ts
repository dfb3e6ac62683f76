import type { Option } from '../../config/options/option.ts';
import { TEXT_SCHEMA } from '../../config/options/scalars.ts';
import { itemsOf, type ScalarNode } from '../../config/source/tree.ts';

/** A value that a claim must have: fixed text, or what a placeholder captured. */
export type Wanted = string | { readonly placeholder: string };

/** Any one alternative suffices, and it needs all of its values. */
export type Requirement = readonly (readonly Wanted[])[];

/** Done at load, so a captured value is never read as "or" or "and". */
export function parseRequirement(written: string): Requirement {
  const asWritten = [toWanted(written)];
  // "CN=Ops,OU=Staff" is one name, not a choice.
  if (!/[,&]/.test(written) || written.includes('=')) return [asWritten];
  const alternatives = written.split(',').map((alternative) => alternative.split('&').map((value) => value.trim()));
  return [asWritten, ...alternatives.filter((values) => !values.includes('')).map((values) => values.map(toWanted))];
}

function toWanted(text: string): Wanted {
  const placeholder = /^\{([^{}":]+)\}$/.exec(text)?.[1];
  return placeholder === undefined ? text : { placeholder };
}

export function requirement(doc: string): Option<Requirement> {
  return {
    doc,
    type: 'text or list of text',
    schema: { anyOf: [TEXT_SCHEMA, { type: 'array', items: TEXT_SCHEMA, minItems: 1 }] },
    read(node, { report }) {
      if (node.kind === 'scalar' && node.type !== 'null') return parseRequirement(node.text);
      const items = itemsOf(node);
      // An array's entries are taken as written, which is how to ask for a value that holds a comma.
      if (
        items.length > 0 &&
        items.every((item): item is ScalarNode => item.kind === 'scalar' && item.type !== 'null')
      ) {
        return items.map(({ text }) => [toWanted(text)]);
      }
      return report.error(
        'VALUE_INVALID',
        node,
        `The claim ${node.name} needs a value, or a list of values.`,
        'Write "Admin", or ["User", "Admin"] to admit either.',
      );
    },
  };
}
