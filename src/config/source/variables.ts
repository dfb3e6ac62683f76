import type { Report } from '../report.ts';
import { isCommentKey } from './parse.ts';
import type { ScalarNode } from './tree.ts';
import { childrenOf, emptyObject, type Node, type ObjectNode, type Source } from './tree.ts';

export type Variables = Readonly<Record<string, string | undefined>>;

const REFERENCE = /\$(\$?)\{([A-Za-z_]\w*)(?::-([^}]*))?\}/g;

/** Expands `${NAME}` and `${NAME:-default}` in every value. `$${NAME}` stands for the text `${NAME}`. */
export function expandVariables(node: Node, variables: Variables, report: Report): void {
  if (typeof node.name === 'string' && isCommentKey(node.name)) return;
  if (node.kind !== 'scalar') {
    for (const child of childrenOf(node)) expandVariables(child, variables, report);
    return;
  }
  if (!node.text.includes('${') || node.source.name.startsWith('$')) return;
  let hasDefault = false;
  node.written = node.text;
  node.text = node.text.replace(REFERENCE, (written, escaped: string, name: string, fallback?: string) => {
    if (escaped) return written.slice(1);
    const value = Object.hasOwn(variables, name) ? variables[name] : undefined;
    if (value) node.filled = [...(node.filled ?? []), [name, value]];
    if (fallback !== undefined) {
      hasDefault = true;
      return value || fallback;
    }
    if (value !== undefined) return value;
    const remedy = `Set it, or give a default: \${${name}:-value}.`;
    report.error('VARIABLE_UNDEFINED', node, `The environment variable ${name} is not set.`, remedy);
    return written;
  });
  node.emptiedByVariable = !hasDefault && node.text.trim() === '';
}

/** Builds a tree from variables such as `Routes__0__Priority`, for the top-level keys given in lower case. */
export function overridesFrom(variables: Variables, rootKeys: ReadonlySet<string>): ObjectNode {
  const folder = process.cwd();
  const root = emptyObject({ name: 'environment', folder });
  for (const [variable, text] of Object.entries(variables)) {
    const path = variable.replace(/^ocelot(__|:)|^(aspnetcore|dotnet)_(?=kestrel)/i, '').split(/__|:/);
    const first = (path[0] as string).toLowerCase().replace('reroutes', 'routes');
    if (text === undefined || !rootKeys.has(first) || path.includes('')) continue;
    // A bare name such as PLUGINS or STORAGE most likely belongs to another program.
    if (path.length === 1 && !/^(baseurl|allowedhosts|urls)$/.test(first)) continue;

    const source: Source = { name: `$${variable}`, folder };
    const name = path.pop() as string;
    let parent = root;
    for (const step of path) {
      const key = parent === root ? first : step.toLowerCase();
      const existing = parent.members.get(key);
      const child = existing?.kind === 'object' ? existing : emptyObject(source, parent, step);
      parent.members.set(key, child);
      parent = child;
    }
    const position = { source, parent, name, nameOffset: 0, offset: 0, length: 0 };
    const emptiedByVariable = text.trim() === '';
    parent.members.set(name.toLowerCase(), { kind: 'scalar', type: 'string', text, emptiedByVariable, ...position });
  }
  return root;
}

/** The variables that a value comes from. */
export function variablesIn({ source, written = '' }: ScalarNode): string[] {
  if (source.name.startsWith('$')) return [source.name.slice(1)];
  return [...written.matchAll(REFERENCE)].flatMap(([, escaped, name]) => (escaped ? [] : (name as string)));
}
