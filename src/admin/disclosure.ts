import { STORED_SECTIONS } from '../config/document.ts';
import type { Report } from '../config/report.ts';
import type { Node, ObjectNode, ScalarNode } from '../config/source/tree.ts';
import { itemsOf, member } from '../config/source/tree.ts';
import { variablesIn } from '../config/source/variables.ts';
import { quote } from '../text.ts';
import { canonical } from './route-ids.ts';

/** What decides who receives a route's requests. */
const DESTINATION = [
  'DownstreamHostAndPorts',
  'DownstreamHost',
  'DownstreamPort',
  'DownstreamScheme',
  'ServiceName',
  'ServiceNamespace',
  'ServiceDatacenter',
  'UseServiceDiscovery',
  'MirrorOptions',
  'HttpHandlerOptions',
];
const REGISTRY = ['Type', 'Provider', 'Scheme', 'Host', 'Port'];
const IS_ADDRESS = /^\/(dynamic)?routes\/(downstream(hostandports|host|port|scheme)|servicename)/;
/** Global settings that send nothing to any service. */
const STAYS_HOME =
  /^\/globalconfiguration\/(baseurl|trustedproxies|securityoptions|ratelimitoptions|qosoptions|cacheoptions|corsoptions|timeout|max\w+)(\/|$)/;

interface Flow {
  readonly node: Node;
  readonly what: string;
}

/**
 * A variable may stay where it is, and go to whom it goes. Anything else could show it to whoever makes the change:
 * in a reply, in a message, or at a host of their own.
 */
export function refuseDisclosures(
  serving: ObjectNode,
  candidate: ObjectNode,
  allowed: readonly string[],
  report: Report,
): void {
  const isAllowed = (name: string): boolean =>
    allowed.some((entry) => (entry.endsWith('*') ? name.startsWith(entry.slice(0, -1)) : name === entry));
  const known = flowsIn(serving, isAllowed);
  for (const [identity, { node, what }] of flowsIn(candidate, isAllowed)) {
    if (known.has(identity)) continue;
    report.error(
      'CHANGE_REFUSED',
      node,
      `This change would use ${what} in a new place, or send it to a new address.`,
      'Make it in a file, or list the variable in Administration.AllowedVariables.',
    );
  }
}

/** A header transform can read any setting, as `{Section:Key}`. */
export function settingsNamedIn({ text }: ScalarNode): string[] {
  return [...text.matchAll(/\{([^{}]*:[^{}]*)\}/g)].map(([, name]) => name as string);
}

function flowsIn(tree: ObjectNode, isAllowed: (name: string) => boolean): Map<string, Flow> {
  const flows = new Map<string, Flow>();
  const global = member(tree, 'GlobalConfiguration');
  const provider = member(global, 'ServiceDiscoveryProvider');
  const pick = (node: Node | undefined, keys: readonly string[]): string =>
    keys.map((key) => canonical(member(node, key))).join('|');
  const registry = pick(provider, REGISTRY);
  const destinationOf = (entry: Node): string =>
    `${pick(entry, DESTINATION)} ${pick(global, DESTINATION)} ${member(entry, 'ServiceName') ? registry : ''}`;
  const add = (kind: string, node: ScalarNode, destinations: Iterable<string>): void => {
    const name = variablesIn(node).find((candidate) => !isAllowed(candidate));
    const [setting] = kind.includes('header')
      ? settingsNamedIn(node).filter((named) => member(tree, named.split(':')[0] as string))
      : [];
    if (name === undefined && setting === undefined) return;
    const what = name === undefined ? `the setting ${quote(setting as string)}` : `the variable ${name}`;
    for (const destination of destinations)
      flows.set(
        `${kind} ${node.written ?? (node.source.name.startsWith('$') ? node.source.name : node.text)} ${destination}`,
        { node, what },
      );
  };

  const everywhere = new Set<string>();
  for (const key of STORED_SECTIONS.filter((name) => name !== 'GlobalConfiguration')) {
    for (const entry of itemsOf(member(tree, key))) {
      const destination = key === 'SwaggerEndPoints' ? canonical(entry) : destinationOf(entry);
      if (key !== 'Aggregates') everywhere.add(destination);
      for (const [kind, node] of scalarsIn(entry, `/${key.toLowerCase()}`))
        add(kind, node, [IS_ADDRESS.test(kind) ? '' : destination]);
    }
  }
  // With no routes, dynamic routing reaches whatever the registry lists.
  if (itemsOf(member(tree, 'Routes')).length === 0 && provider !== undefined)
    everywhere.add(`${pick(global, DESTINATION)} ${registry}`);
  for (const [kind, node] of global === undefined ? [] : scalarsIn(global, '/globalconfiguration')) {
    add(
      kind,
      node,
      kind.includes('/servicediscoveryprovider/') ? [registry] : STAYS_HOME.test(kind) ? [''] : ['', ...everywhere],
    );
  }
  // A token in a file goes to the registry too, and in a pod there is one that no setting names.
  const readsFile =
    /kube/i.test(pick(provider, ['Type', 'Provider'])) || canonical(member(provider, 'TokenFile')) !== '';
  if (readsFile)
    flows.set(`${registry} ${pick(provider, ['TokenFile', 'Token'])}`, {
      node: provider as Node,
      what: "the registry's token file",
    });
  return flows;
}

/** Each with the keys that lead to it. */
export function* scalarsIn(node: Node, kind: string): Generator<[string, ScalarNode]> {
  if (node.kind === 'scalar') yield [kind, node];
  else if (node.kind === 'list') for (const item of node.items) yield* scalarsIn(item, kind);
  else for (const [key, child] of node.members) yield* scalarsIn(child, /^\d+$/.test(key) ? kind : `${kind}/${key}`);
}
