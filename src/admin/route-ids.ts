import { hash } from 'node:crypto';
import type { Node } from '../config/source/tree.ts';
import { isBlank, itemsOf, member, toJson } from '../config/source/tree.ts';

const MATCHED_BY = [
  'UpstreamPathTemplate',
  'UpstreamTemplate',
  'UpstreamHttpMethod',
  'UpstreamHost',
  'UpstreamHeaderTemplates',
];

/** The routes of a list, by id: a route's `Key`, or else a digest of what it matches. */
export function routesIn(list: Node | undefined): Map<string, Node> {
  const routes = new Map<string, Node>();
  for (const route of itemsOf(list)) {
    const id = idOf(route);
    let free = id;
    for (let count = 2; routes.has(free); count++) free = `${id}~${count}`;
    routes.set(free, route);
  }
  return routes;
}

export function idOf(route: Node): string {
  const key = member(route, 'Key');
  if (key?.kind === 'scalar' && !isBlank(key)) return key.written ?? key.text;
  const matched = MATCHED_BY.map((name) => member(route, name)).map((node) =>
    node === undefined || isBlank(node) ? '' : toJson(node, true),
  );
  return hash('sha256', matched.join('\n')).slice(0, 12);
}

export function etagOf(route: Node): string {
  return `"${hash('sha256', canonical(route), 'base64url').slice(0, 16)}"`;
}

/** The same for two nodes that differ only in their keys' letter case and order. */
export function canonical(node: Node | undefined): string {
  if (node === undefined || isBlank(node)) return '';
  if (node.kind === 'scalar') return JSON.stringify(node.written ?? node.text);
  if (node.kind === 'list') return `[${node.items.map(canonical).join()}]`;
  return `{${[...node.members]
    .flatMap(([key, child]) => (isBlank(child) ? [] : `${key}:${canonical(child)}`))
    .sort()
    .join()}}`;
}
