import { basename } from 'node:path';
import { quote } from '../../text.ts';
import { keyOf } from '../report.ts';
import { isCommentKey } from '../source/parse.ts';
import { asksForSomething, childrenOf, type Node } from '../source/tree.ts';
import { nearest } from './nearest.ts';
import type { Fields, Option, Reading } from './option.ts';

/** One place where a key is known. */
interface Home {
  readonly key: string;
  readonly option: Option<unknown>;
  /** The sections around it, outermost first. */
  readonly within: readonly { readonly key: string; readonly fields: Fields }[];
}

const HOST_SECTION =
  /^(logging|serilog|nlog|log4net|connectionstrings|applicationinsights|detailederrors|elasticapm|elasticsearch|redis|consul|spring|appsettings|sentry|https_port)$/i;

// What people write when they guess at a protection. Ocelot 1.x had `Provider`, `JwtConfig` and the like.
const SOUNDS_PROTECTIVE =
  /auth(?!or(?!i[sz]))|scope|claim|^(required?|allowed?)?(roles?|permissions?)$|^security|jwt|identityserver|^(allow|block|deny|denie|white|black)\w*(ips?|list)$|^ips?[_-]?(allow|block|deny|white|black|list|range|rule|filter)/i;
const SOUNDS_PROTECTIVE_IN_A_PROTECTION =
  /provider|polic|role|permission|scheme|audience|issuer|require|allow|block|deny|ip/i;

const homesByRoot = new WeakMap<Fields, Map<string, Home[]>>();

/** Warns of a key that `fields` lacks, with the nearest known one. One that asks for a protection is an error. */
export function reportUnknownKey(node: Node, fields: Fields, { report, root }: Reading): void {
  const name = String(node.name);
  const homes = homesIn(root);
  const isTopLevel = fields === root;
  if (name.startsWith('/') || (isTopLevel && HOST_SECTION.test(name))) return;

  // At the top level anything may be the host's own, so only a near miss is taken for ours.
  const neighbour = nearest(name, spellingsIn(fields), isTopLevel ? Math.min(2, name.length >> 2) : undefined);
  const elsewhere = homes.get(name.toLowerCase())?.filter(({ within }) => !isTopLevel || isRouteOrGlobal(within)) ?? [];
  const isOurs =
    !isTopLevel ||
    neighbour !== undefined ||
    elsewhere.length > 0 ||
    nearest(name, protectiveKeys(root), 2) !== undefined;
  const protection =
    isOurs && !isCommentKey(name) && !/routes$/i.test(neighbour ?? '') ? protectionIn(node, fields, root) : undefined;
  if (protection === undefined && (isCommentKey(name) || (!isOurs && /^appsettings/i.test(basename(node.source.name)))))
    return;

  let remedy: string | undefined;
  if (elsewhere.length > 0) remedy = whereItBelongs(elsewhere, fields);
  else if (neighbour !== undefined) remedy = `Did you mean ${neighbour}?`;
  else if (isOurs) {
    const meant =
      protection === undefined
        ? nearest(
            name,
            [...homes.values()].map(([home]) => (home as Home).key),
          )
        : nearest(String(protection.name), protectiveKeys(root));
    const known = homes.get(meant?.toLowerCase() ?? '');
    if (known !== undefined)
      remedy = `${protection === undefined || protection === node ? `Did you mean ${meant}? ` : ''}${whereItBelongs(known, fields)}`;
  }

  if (protection === undefined) {
    report.warn(
      'KEY_UNKNOWN',
      keyOf(node),
      `${quote(name)} is not a setting here, and is ignored.`,
      remedy ?? 'Remove it, or start its name with _ to keep it as a comment.',
    );
    return;
  }
  const holds = protection === node ? '' : ` It holds ${protection.name}.`;
  const cause = `${quote(name)} is not a setting here, so the protection that it asks for would not be applied.${holds}`;
  report.error(
    'PROTECTION_IGNORED',
    keyOf(node),
    cause,
    remedy ?? "Use a route's AuthenticationOptions, RouteClaimsRequirement or SecurityOptions.",
  );
}

/** The first key in `node`, itself included, that is a protection or a slip for one, and is set. */
export function findProtection(node: Node, root: Fields): Node | undefined {
  if (typeof node.name === 'string' && node.name.startsWith('/')) return undefined;
  const key =
    typeof node.name === 'string' ? nearest(node.name, protectiveKeys(root), node.name.length > 8 ? 3 : 0) : undefined;
  const isSection = homesIn(root).get(key?.toLowerCase() ?? '')?.[0]?.option.fields !== undefined;
  if (key !== undefined && !isSection && asksForSomething(node)) return node;
  for (const child of childrenOf(node)) {
    const found = findProtection(child, root);
    if (found !== undefined) return found;
  }
  return undefined;
}

function protectionIn(node: Node, fields: Fields, root: Fields): Node | undefined {
  const found = findProtection(node, root);
  if (found !== undefined || fields === root || !asksForSomething(node)) return found;
  const name = String(node.name);
  const options = Object.values(fields);
  // A route and GlobalConfiguration hold protective sections; AuthenticationOptions and SecurityOptions are such sections.
  const holdsProtections = options.some((option) => option.protects && option.fields !== undefined);
  const isProtection = !holdsProtections && options.some((option) => option.protects);
  if (isProtection && SOUNDS_PROTECTIVE_IN_A_PROTECTION.test(name)) return node;
  const isSlip = nearest(name, protectiveKeys(root), 3) !== undefined;
  return (holdsProtections || isProtection) && (isSlip || SOUNDS_PROTECTIVE.test(name)) ? node : undefined;
}

function whereItBelongs(homes: readonly Home[], here: Fields): string {
  const below = homes.find(({ within }) => within.at(-1)?.fields === here && here !== within[0]?.fields);
  const home =
    below ??
    homes.find(({ within }) => within[0]?.fields === here && within[0].key === 'GlobalConfiguration') ??
    (homes[0] as Home);
  const keys = home.within.map(({ key }) => key);
  if (below !== undefined) return `${home.key} belongs inside ${keys.at(-1)}.`;
  if (keys.length === 0) return `${home.key} belongs at the top level of the file.`;
  if (keys[0] !== 'Routes') return `${home.key} belongs inside ${keys.join('.')}.`;
  return keys.length === 1
    ? `${home.key} belongs directly on a route.`
    : `${home.key} belongs inside a route's ${keys.slice(1).join('.')}.`;
}

function isRouteOrGlobal(within: Home['within']): boolean {
  return within.length === 1 && /^(Routes|GlobalConfiguration)$/.test(within[0]?.key ?? '');
}

function spellingsIn(fields: Fields): string[] {
  return Object.entries(fields).flatMap(([key, option]) => [key, ...(option.formerly ?? [])]);
}

const protectiveKeysByRoot = new WeakMap<Fields, string[]>();

function protectiveKeys(root: Fields): string[] {
  let keys = protectiveKeysByRoot.get(root);
  if (keys === undefined) {
    keys = [...homesIn(root).values()].flatMap((homes) => homes.find(({ option }) => option.protects)?.key ?? []);
    protectiveKeysByRoot.set(root, keys);
  }
  return keys;
}

/** Every declared key, by lower-case spelling. */
function homesIn(root: Fields): Map<string, Home[]> {
  const known = homesByRoot.get(root);
  if (known !== undefined) return known;
  const homes = new Map<string, Home[]>();
  const visit = (fields: Fields, within: Home['within']): void => {
    for (const [key, option] of Object.entries(fields)) {
      for (const name of [key, ...(option.formerly ?? [])]) {
        homes.set(name.toLowerCase(), [...(homes.get(name.toLowerCase()) ?? []), { key: name, option, within }]);
      }
      const inner = option.fields ?? option.item?.fields;
      if (inner !== undefined) visit(inner, [...within, { key, fields }]);
    }
  };
  visit(root, []);
  homesByRoot.set(root, homes);
  return homes;
}
