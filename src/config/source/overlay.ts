import { isBlank, isIndexed, itemsOf, type Node, type ObjectNode } from './tree.ts';

/**
 * Lays `top` over `base`, key by key. .NET patches lists by index, and an environment's file relies on that. Between
 * other files a list is replaced, or entries that were taken off an allow list would come back from a stale copy.
 */
export function overlay(base: Node | undefined, top: Node, lists: 'patch' | 'replace'): Node {
  if (base === undefined || isBlank(base)) return top;
  // As in .NET, a blank clears a single value but never removes a section.
  if (isBlank(top)) return base.kind === 'scalar' && top.kind === 'scalar' ? top : base;
  if (top.kind === 'object' && isIndexed(top)) {
    return patchList(base, new Map([...top.members].map(([index, item]) => [Number(index), item])));
  }
  if (top.kind === 'list' && lists === 'patch') return patchList(base, new Map(top.items.entries()));
  if (base.kind === 'object' && top.kind === 'object') return overlayObject(base, top, lists);
  return top;
}

export function overlayObject(base: ObjectNode, top: ObjectNode, lists: 'patch' | 'replace'): ObjectNode {
  const members = new Map(base.members);
  for (const [key, node] of top.members) members.set(key, overlay(members.get(key), node, lists));
  return { ...base, members };
}

function patchList(base: Node, patches: ReadonlyMap<number, Node>): Node {
  const items = [...itemsOf(base)];
  const { length } = items;
  for (const [index, patch] of [...patches].sort(([a], [b]) => a - b)) {
    if (index < length) items[index] = overlay(items[index], patch, 'patch');
    else items.push(patch);
  }
  const { source, parent, name, nameOffset, offset } = base;
  return { kind: 'list', source, parent, name, nameOffset, offset, items };
}
