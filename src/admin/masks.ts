import { hash } from 'node:crypto';
import { STORED_SECTIONS } from '../config/document.ts';
import { section } from '../config/options/containers.ts';
import type { Fields, Option } from '../config/options/option.ts';
import type { Report } from '../config/report.ts';
import type { Node, ObjectNode, ScalarNode } from '../config/source/tree.ts';
import { member, toJson } from '../config/source/tree.ts';
import { declaration } from '../gateway/declaration.ts';
import { routesIn } from './route-ids.ts';

const MASK = /^\*{8}[\w-]{8}$|^\*{8}$/;
const SECRET_SETTING = /^token$|secret$|password$/i;
/** For names that users choose: headers, parameters, metadata. */
const SECRET_NAME = /token|secret|passw|pwd|credential|auth|cookie|signature|connection_?string|key$/i;
const SECRET_VALUE =
  /PRIVATE KEY-----|:\/\/[^/\s]*:[^/\s]*@|^(bearer|basic) +[^\s{]|[?&][\w-]*(key|token|secret|password|sig|code)=[^{&]/i;
const HOLDS_NOTHING = /^(\w+ )?\$\{\w+\}$|^Claims\[|^(\w+ )?\{[\w:-]+\}$|^$/;

interface Place {
  /** Keys alone. A secret may be written back at any place of the same kind, so a route can be renamed or moved. */
  readonly kind: string;
  /** Keys, ids and positions. */
  readonly exact: string;
  readonly option: Option<unknown> | undefined;
  /** The nearest key, and whether a user chose it. */
  readonly key: string;
  readonly isUsersKey: boolean;
}

const ROOT: Place = { kind: '', exact: '', option: section('', declaration), key: '', isUsersKey: false };

/** A document as the API shows it: settings in camel case, as Ocelot writes them, and secrets masked. */
export class ShownDocument {
  readonly json: string;
  private readonly secrets = new Map<string, { kind: string; text: string }>();
  readonly secretNodes: ScalarNode[] = [];
  private readonly shown = new Map<Node, string>();

  constructor(tree: ObjectNode) {
    const empty = { Routes: '[]', DynamicRoutes: '[]', Aggregates: '[]', GlobalConfiguration: '{}' } as Record<
      string,
      string | undefined
    >;
    const sections = STORED_SECTIONS.flatMap((name) => {
      const node = member(tree, name);
      const json = node === undefined ? empty[name] : this.render(node, inside(ROOT, name));
      return json === undefined ? [] : `"${camelCase(name)}":${json}`;
    });
    this.json = `{${sections.join(',')}}`;
  }

  jsonOfRoute(route: Node): string {
    return this.shown.get(route) ?? 'null';
  }

  /** Puts the secrets back into what a client sent. */
  unmask(tree: ObjectNode, report: Report): void {
    const visit = (node: Node, kind: string): void => {
      if (node.kind === 'list') for (const item of node.items) visit(item, kind);
      else if (node.kind === 'object') for (const [key, child] of node.members) visit(child, `${kind}/${key}`);
      else if (MASK.test(node.text)) {
        const secret = this.secrets.get(node.text);
        if (secret?.kind === kind) node.text = secret.text;
        else
          report.error(
            'CHANGE_REFUSED',
            node,
            'This mask stands for no secret of this setting.',
            'Read the configuration again, or write the value.',
          );
      }
    };
    visit(tree, '');
  }

  private render(node: Node, place: Place): string {
    if (node.kind === 'scalar')
      return isSecret(node, place) ? JSON.stringify(this.maskOf(node, place)) : toJson(node, true);
    if (node.kind === 'object') {
      const members = [...node.members.values()].map((child) => {
        const inner = inside(place, String(child.name));
        return `${JSON.stringify(inner.isUsersKey ? inner.key : camelCase(inner.key))}:${this.render(child, inner)}`;
      });
      return `{${members.join(',')}}`;
    }
    const ids = place.kind === '/routes' ? [...routesIn(node).keys()] : undefined;
    const option = place.option?.holds === 'list' ? place.option.item : place.option;
    const items = node.items.map((item, index) => {
      const json = this.render(item, {
        ...place,
        option,
        exact: `${place.exact}/${ids?.[index] ?? `${index} of ${node.items.length}`}`,
      });
      if (ids !== undefined) this.shown.set(item, json);
      return json;
    });
    return `[${items.join(',')}]`;
  }

  /** It says where the secret stands, and nothing of what it is. */
  private maskOf(node: ScalarNode, { kind, exact }: Place): string {
    const mask = `********${hash('sha256', exact, 'base64url').slice(0, 8)}`;
    this.secretNodes.push(node);
    this.secrets.set(mask, { kind, text: node.written ?? node.text });
    return mask;
  }
}

function inside({ kind, exact, option }: Place, written: string): Place {
  const lower = written.toLowerCase();
  const fields = (option?.holds === 'list' ? option.item : option)?.fields ?? {};
  const [key, declared] = spellingsOf(fields).get(lower) ?? [
    written,
    option?.holds === 'map' ? option.item : undefined,
  ];
  return {
    kind: `${kind}/${lower}`,
    exact: `${exact}/${lower}`,
    option: declared,
    key,
    isUsersKey: !spellingsOf(fields).has(lower),
  };
}

const spellings = new WeakMap<Fields, Map<string, [string, Option<unknown>]>>();

function spellingsOf(fields: Fields): Map<string, [string, Option<unknown>]> {
  const known =
    spellings.get(fields) ??
    new Map(
      Object.entries(fields).flatMap(([key, option]) =>
        [key, ...(option.formerly ?? [])].map((name): [string, [string, Option<unknown>]] => [
          name.toLowerCase(),
          [name, option],
        ]),
      ),
    );
  spellings.set(fields, known);
  return known;
}

function isSecret(node: ScalarNode, { key, isUsersKey }: Place): boolean {
  const text = node.written ?? node.text;
  if (node.type === 'null' || /^(true|false)$/.test(text) || HOLDS_NOTHING.test(text)) return false;
  return (isUsersKey ? SECRET_NAME : SECRET_SETTING).test(key) || SECRET_VALUE.test(text);
}

/** As .NET does it: `QoSOptions` gives `qoSOptions`, and `IPAllowedList` gives `ipAllowedList`. */
function camelCase(name: string): string {
  return name.replace(/^[A-Z](?:[A-Z](?![a-z]))*/, (start) => start.toLowerCase());
}
