import { quote } from '../../text.ts';
import type { Fields } from '../options/option.ts';
import { findProtection } from '../options/unknown-keys.ts';
import { keyOf, type Report } from '../report.ts';
import { overlay, overlayObject } from './overlay.ts';
import type { Layer } from './read-files.ts';
import { childrenOf, emptyObject, isBlank, itemsOf, member, type Node, type ObjectNode } from './tree.ts';

/** Lists that add up across files, with the names that they had before Ocelot 16. */
const JOINED_LISTS: ReadonlyMap<string, string | undefined> = new Map([
  ['routes', 'reroutes'],
  ['dynamicroutes', 'dynamicreroutes'],
  ['aggregates', undefined],
  ['swaggerendpoints', undefined],
]);

interface Entry {
  node: Node;
  readonly role: Layer['role'];
  /** What the environment's file says about this entry. */
  readonly patch: Node | undefined;
}

/** Makes one tree of all files. */
export function combine(written: readonly Layer[], declared: Fields, report: Report): ObjectNode {
  const layers = written.map(({ role, base, patch }) => ({
    role,
    base: base && normalise(base, role, declared, report),
    patch: patch && normalise(patch, role, declared, report),
  }));

  // appsettings and its environment's file come first; then the other files, and over them all their environment's files.
  let root: ObjectNode | undefined;
  const lay = (tree: ObjectNode | undefined, lists: 'patch' | 'replace'): void => {
    if (tree === undefined) return;
    const members = new Map([...tree.members].filter(([key]) => !JOINED_LISTS.has(key)));
    root = root === undefined ? { ...tree, members } : overlayObject(root, { ...tree, members }, lists);
  };
  for (const { role, base, patch } of layers) {
    lay(base, 'replace');
    if (role === 'appsettings') lay(patch, 'patch');
  }
  for (const { role, patch } of layers) if (role !== 'appsettings') lay(patch, 'patch');
  const combined = root ?? emptyObject({ name: '', folder: '.' });

  for (const key of JOINED_LISTS.keys()) {
    const first = layers.flatMap(({ base, patch }) => member(base, key) ?? member(patch, key) ?? [])[0];
    if (first === undefined) continue;
    const items = withoutStaleCopies(layers.flatMap((layer) => entriesOf(layer, key, report)));
    const { source, parent, name, nameOffset, offset } = first;
    combined.members.set(key, { kind: 'list', source, parent, name, nameOffset, offset, items });
  }
  return combined;
}

/** Takes off a wrapping `Ocelot` section and renames the old lists, so that files of any age can be combined. */
function normalise(tree: ObjectNode, role: Layer['role'], declared: Fields, report: Report): ObjectNode {
  const wrapped = member(tree, 'Ocelot');
  const root =
    wrapped?.kind === 'object' ? overlayObject(tree, wrapped, 'replace') : { ...tree, members: new Map(tree.members) };
  const { members } = root;
  if (wrapped?.kind === 'object') members.delete('ocelot');

  for (const [key, oldKey] of JOINED_LISTS) {
    const old = oldKey === undefined ? undefined : members.get(oldKey);
    if (old === undefined) continue;
    members.delete(oldKey as string);
    const current = members.get(key);
    if (current === undefined || isBlank(current)) members.set(key, old);
    else if (!isBlank(old)) {
      report.warn(
        'SETTING_INACTIVE',
        old,
        `${old.name} is not read, because this file also has ${current.name}.`,
        `Move its entries to ${current.name}.`,
      );
    }
  }

  const global = members.get('globalconfiguration');
  if (role === 'part' && global !== undefined && !isBlank(global)) {
    members.delete('globalconfiguration');
    const cause = 'As in Ocelot, GlobalConfiguration is not read from a part.';
    const remedy = 'Move it to ocelot.global.json.';
    const protection = findProtection(global, declared);
    if (protection === undefined) report.warn('SETTING_INACTIVE', global, cause, remedy);
    else
      report.error(
        'PROTECTION_IGNORED',
        keyOf(protection),
        `${cause} Its ${protection.name} would protect nothing.`,
        remedy,
      );
  }
  return root;
}

function entriesOf({ role, base, patch }: Layer, key: string, report: Report): Entry[] {
  const bases = itemsOf(member(base, key));
  const patchList = member(patch, key);
  if (patchList === undefined) return bases.map((node) => ({ node, role, patch: undefined }));

  const patches = new Map(
    [...(patchList.kind === 'list' ? patchList.items : itemsOf(patchList))].map((node, index) => [
      /^\d+$/.test(String(node.name)) ? Number(node.name) : index,
      node,
    ]),
  );
  return itemsOf(overlay(member(base, key), patchList, 'patch')).map((node, index) => {
    const before = templateOf(bases[index]);
    const after = templateOf(patches.get(index));
    if (before?.kind === 'scalar' && after?.kind === 'scalar' && before.text !== after.text) {
      const cause = `As in .NET, this entry patches entry ${index} of ${before.source.name}, so ${quote(after.text)} replaces ${quote(before.text)} and inherits its other settings.`;
      report.warn('OVERLAY_MISMATCH', after, cause, 'List the routes in the same order in both files.');
    }
    return { node, role, patch: patches.get(index) };
  });
}

/** Ocelot writes its merge of the parts into ocelot.json, so a route there is often an old copy of a part's. */
function withoutStaleCopies(entries: readonly Entry[]): Node[] {
  const rank = ({ role }: Entry): number => (role === 'appsettings' ? 0 : role === 'main' ? 1 : 2);
  if (new Set(entries.map(rank)).size < 2) return entries.map(({ node }) => node);

  const alike = new Map<string, Entry[]>();
  const groups = entries.map((entry) => {
    const identity = identityOf(entry.node);
    const group = (identity === undefined ? undefined : alike.get(identity)) ?? [];
    if (identity !== undefined) alike.set(identity, group);
    group.push(entry);
    return group;
  });
  const kept = entries.filter((entry, index) => {
    const newer = groups[index]?.find((other) => rank(other) > rank(entry) && methodsOverlap(entry.node, other.node));
    if (newer !== undefined && entry.role === 'main' && entry.patch !== undefined) {
      newer.node = overlay(newer.node, entry.patch, 'patch');
    }
    return newer === undefined;
  });
  return kept.map(({ node }) => node);
}

function templateOf(entry: Node | undefined): Node | undefined {
  return member(entry, 'UpstreamPathTemplate') ?? member(entry, 'UpstreamTemplate');
}

function textOf(node: Node | undefined): string {
  return node?.kind === 'scalar' ? node.text.trim().toLowerCase() : '';
}

function identityOf(entry: Node): string | undefined {
  const name = textOf(templateOf(entry) ?? member(entry, 'ServiceName') ?? member(entry, 'Key'));
  if (name === '') return undefined;
  const headers = member(entry, 'UpstreamHeaderTemplates');
  const rules = [...(headers === undefined ? [] : childrenOf(headers))].map(
    (rule) => `${String(rule.name).toLowerCase()}:${textOf(rule)}`,
  );
  return JSON.stringify([name, textOf(member(entry, 'UpstreamHost')), rules.sort()]);
}

function methodsOverlap(a: Node, b: Node): boolean {
  const [ours = [], theirs = []] = [a, b].map((entry) => itemsOf(member(entry, 'UpstreamHttpMethod')).map(textOf));
  return ours.length === 0 || theirs.length === 0 || ours.some((method) => theirs.includes(method));
}
