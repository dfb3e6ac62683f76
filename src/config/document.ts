import { hash } from 'node:crypto';
import type { Fields } from './options/option.ts';
import type { Report } from './report.ts';
import { combine } from './source/combine.ts';
import { isCommentKey, parse } from './source/parse.ts';
import { startOf } from './source/read-files.ts';
import type { ObjectNode, Source } from './source/tree.ts';
import { isBlank, member, toJson } from './source/tree.ts';

/** The sections that a store may hold, and the admin API may change. All else comes from files alone. */
export const STORED_SECTIONS = ['Routes', 'Aggregates', 'DynamicRoutes', 'GlobalConfiguration', 'SwaggerEndPoints'];

/** Routes from a store, in place of those in the files. */
export interface StoredRoutes {
  /** For messages. */
  readonly name: string;
  readonly text: string;
  /** If set, they hold only while this is the digest of the files' own document. */
  readonly base?: string | undefined;
  /** Set for a change that is not yet trusted: the files that it may name. */
  readonly mayName?: ReadonlySet<string> | undefined;
}

export function isStoredSection(key: string): boolean {
  return STORED_SECTIONS.some((name) => name.toLowerCase() === key);
}

/** Those sections as JSON, with every variable left as written. */
export function documentOf(tree: ObjectNode): string {
  const sections = STORED_SECTIONS.flatMap((name) => {
    const node = member(tree, name);
    return node === undefined ? [] : `"${name}":${toJson(node, true)}`;
  });
  return `{${sections.join(',')}}`;
}

export function digestOfDocument(document: string): string {
  return hash('sha256', document, 'base64url');
}

/** Reads it as a file would be read, older spellings included. */
export function parseDocument(source: Source & { text: string }, declared: Fields, report: Report): ObjectNode {
  const base = parse(source, source.text, report);
  if (base === undefined)
    report.error(
      'FILE_EMPTY',
      startOf(source),
      'This configuration is empty.',
      'Write { "Routes": [] } if it is meant to hold nothing.',
    );
  return combine([{ role: 'main', base, patch: undefined }], declared, report);
}

export function withStored(
  local: ObjectNode,
  stored: StoredRoutes,
  folder: string,
  declared: Fields,
  report: Report,
): ObjectNode {
  const own = documentOf(local);
  if (stored.text === own || (stored.base !== undefined && stored.base !== digestOfDocument(own))) return local;
  const source = { name: stored.name, text: stored.text, folder, mayName: stored.mayName };
  const tree = parseDocument(source, declared, report);
  const members = new Map([...local.members].filter(([key]) => !isStoredSection(key)));
  for (const [key, node] of tree.members) {
    if (isStoredSection(key)) members.set(key, node);
    else if (!isCommentKey(key) && !isBlank(node))
      report.warn('SETTING_INACTIVE', node, `${node.name} is read only from files, never from a store.`);
  }
  if (![...tree.members.keys()].some(isStoredSection))
    report.error(
      'ROUTES_MISSING',
      startOf(source),
      'This is no configuration: it has neither Routes nor GlobalConfiguration.',
    );
  return { ...local, members };
}
