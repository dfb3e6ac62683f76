import type { Route } from '../gateway/route.ts';
import { requestFor, usualValue } from '../routing/examples.ts';
import type { Placeholder } from '../routing/pattern.ts';
import { fillPattern } from '../routing/pattern.ts';
import type { RouteTable } from '../routing/route-table.ts';
import { LONGEST_TEMPLATE, placeholdersIn, splitPieces } from '../routing/template-syntax.ts';
import { percentEncode } from '../routing/url-text.ts';
import type { Docs } from './docs.ts';
import { freeName } from './document.ts';

/** One way in which callers reach an operation. */
export interface Exposure {
  readonly route: Route;
  readonly method: string;
  /** As a document writes it. */
  readonly path: string;
  /** Where the route wants something, and which of the operation's own parameters that is, if any. */
  readonly wanted: readonly Wanted[];
  /** The query parameters that the route itself gives the service. */
  readonly consumed: readonly string[];
}

export interface Wanted {
  readonly in: 'path' | 'query' | 'header';
  readonly name: string;
  readonly from?: { readonly in: 'path' | 'query'; readonly name: string } | undefined;
  /** The one value, or the form, that the route takes. */
  readonly form?: string | undefined;
  readonly slot?: Placeholder | undefined;
}

/** A path's parameters are matched as single characters from Unicode's private area, which no template holds. */
const FIRST_MARK = 0xe000;
const MARKS = /[\ue000-\ue0ff]/g;
const markAt = (index: number): string => String.fromCharCode(FIRST_MARK + index);
const indexOf = (mark: string): number => mark.charCodeAt(0) - FIRST_MARK;
const NO_EDITS = { placeholders: undefined, parameters: undefined };

interface Inverse {
  readonly route: Route;
  /** `VirtualDirectory`. */
  readonly prefix: string;
  /** The downstream template's segments, where they are all literal; else nothing for that segment. */
  readonly literals: readonly (string | undefined)[];
  readonly names: readonly string[];
  readonly pattern: RegExp;
  /** Each parameter of the downstream query, and the placeholder that is its whole value. */
  readonly query: readonly (readonly [name: string, placeholder: string | undefined])[];
}

/** Runs routes backwards, from a service's path to the gateway's, and lets the real router confirm each answer. */
export class Exposer {
  private readonly byStart = new Map<string, Inverse[]>();
  private readonly all: readonly Inverse[];
  private readonly table: RouteTable<Route>;
  private readonly given: Readonly<Record<string, string>>;

  /** `given` holds the values of placeholders that only the upstream template has. */
  constructor(routes: readonly Route[], table: RouteTable<Route>, facts: Docs['facts'], given: Exposer['given']) {
    this.all = routes.map((route) => inverseOf(route, facts.get(route.rule)?.VirtualDirectory));
    this.table = table;
    this.given = given;
    for (const inverse of this.all) {
      const { literals, prefix } = inverse;
      const start = literals
        .slice(prefix.split('/').length, literals.includes(undefined) ? literals.indexOf(undefined) : undefined)
        .join('/')
        .toLowerCase();
      const others = this.byStart.get(start.replace(/\/$/, ''));
      if (others === undefined) this.byStart.set(start.replace(/\/$/, ''), [inverse]);
      else others.push(inverse);
    }
  }

  /** Gives the reason where there is no way. `isDocumented` says whether another entry of the document has a path. */
  expose(path: string, method: string, isDocumented: (path: string) => boolean): Exposure[] | string {
    const names: string[] = [];
    const marked = path.replace(MARKS, '').replace(/\{([^{}]*)\}/g, (_, name) => markAt(names.push(name) - 1));
    if (path.length > LONGEST_TEMPLATE || names.length > 200) return 'its path is too long';
    const segments = marked.split('/');
    const tries = segments.flatMap(
      (_, index) =>
        this.byStart.get(
          segments
            .slice(1, index + 1)
            .join('/')
            .toLowerCase(),
        ) ?? [],
    );
    let outcomes = [...new Set(tries)].flatMap((inverse) => this.attempt(inverse, marked, names, method));
    // A route may also fix what the document leaves open, as /api/v1/… does for /api/{version}/….
    if (names.length > 0 && outcomes.length === 0) {
      outcomes = this.all.flatMap((inverse) => {
        const own = inverse.literals.slice(inverse.prefix.split('/').length - 1);
        const fixed = segments.map((segment, index) => (fits(own[index], segment) ? own[index] : segment)).join('/');
        return fixed === marked || isDocumented(fixed.replace(MARKS, '{}'))
          ? []
          : this.attempt(inverse, fixed, names, method);
      });
    }
    const ways = outcomes.filter((outcome) => typeof outcome !== 'string');
    return ways.length > 0
      ? ways
      : ((outcomes[0] as string | undefined) ?? `no route of this document leads to ${path}`);
  }

  private attempt(inverse: Inverse, marked: string, names: readonly string[], method: string): (Exposure | string)[] {
    const { route, prefix } = inverse;
    const found = inverse.pattern.exec(prefix + marked);
    if (found === null) return [];
    const { methods } = route.rule;
    const upstream =
      route.method === undefined
        ? [method]
        : route.method.toUpperCase() !== method
          ? []
          : methods.length > 0
            ? methods
            : [method];
    const allowed = upstream.filter((candidate) => methods.length === 0 || methods.includes(candidate));
    if (allowed.length === 0) return [`the route ${route.name} leads there, but not with ${method}`];
    const values = new Map(inverse.names.map((name, index) => [name, found[index + 1] ?? '']));
    return allowed.map((each) => this.confirmed(inverse, values, names, each, prefix + marked));
  }

  private confirmed(
    { route, query }: Inverse,
    values: ReadonlyMap<string, string>,
    names: readonly string[],
    method: string,
    target: string,
  ): Exposure | string {
    const { rule } = route;
    const examples = names.map((_, index) => `~p${index}`);
    for (const slot of rule.template.placeholders) {
      const value = values.get(slot.name);
      if (value?.length === 1 && indexOf(value) >= 0 && indexOf(value) < names.length && slot.constraints.length > 0)
        examples[indexOf(value)] = usualValue(slot);
    }
    const textFor = ({ name }: Placeholder): string | undefined =>
      values.get(name) ?? (Object.hasOwn(this.given, name) ? this.given[name] : undefined);
    const concrete = (text: string): string =>
      text.replace(MARKS, (mark) => examples[indexOf(mark)] as string).replace(/[^!-~]+/g, percentEncode);
    const exampleOf = (slot: Placeholder): string =>
      concrete(textFor(slot) ?? (slot === rule.template.wholeQuery ? '' : usualValue(slot)));
    const trimmed = (path: string): string => (target.endsWith('/') ? path : path.replace(/(.)\/$/, '$1'));
    const asked = requestFor(rule, method, exampleOf);
    const request = { ...asked, path: trimmed(asked.path) };
    const match = this.table.find(request);
    if (match === undefined) return `the route ${route.name} leads there, but does not take such a request`;
    if (match.route !== route) return `the route ${match.route.name} takes its requests before ${route.name} can`;
    const fromClaims = new Map(route.target.unfilled.map((name) => [name, concrete(values.get(name) ?? '')]));
    const reached = route.target.build(request, match.values, { ...NO_EDITS, placeholders: fromClaims })?.split('?')[0];
    const plain = (path = ''): string => unescape(path).toLowerCase().replace(/\/$/, '');
    if (plain(reached) !== plain(concrete(target)))
      return `the route ${route.name} would send its requests to another path`;

    const wanted: Wanted[] = [];
    const originOf = (slot: Placeholder | undefined): Wanted['from'] => {
      const value = slot && values.get(slot.name);
      if (value !== undefined)
        return value.length === 1 && names[indexOf(value)] !== undefined
          ? { in: 'path', name: names[indexOf(value)] as string }
          : undefined;
      const name = query.find(([, placeholder]) => placeholder !== undefined && placeholder === slot?.name)?.[0];
      return name === undefined ? undefined : { in: 'query', name };
    };
    const inPath = (slot: Placeholder): string => {
      const value = textFor(slot);
      if (value === undefined) {
        const name = freeName(slot.name, (other) => names.includes(other));
        wanted.push({ in: 'path', name, from: originOf(slot), slot });
        return `{${name}}`;
      }
      return value.replace(MARKS, (mark) => {
        const name = names[indexOf(mark)] as string;
        wanted.push({ in: 'path', name, from: { in: 'path', name } });
        return `{${name}}`;
      });
    };
    const path = trimmed(rule.template.segments.map((segment) => `/${fillPattern(segment, inPath, String)}`).join(''));
    const elsewhere = (
      place: 'query' | 'header',
      name: string,
      form: string,
      [slot]: readonly Placeholder[],
    ): Wanted => ({ in: place, name, from: originOf(slot), slot, form: /^\{[^{}]*\}$/.test(form) ? undefined : form });
    const shown = (slot: Placeholder): string =>
      (textFor(slot) ?? `{${slot.name}}`).replace(MARKS, (mark) => `{${names[indexOf(mark)]}}`);
    for (const pattern of rule.template.parameters) {
      const [name = '', ...form] = fillPattern(pattern, shown, String).split('=');
      if (!name.includes('{')) wanted.push(elsewhere('query', name, form.join('='), pattern.slots));
    }
    for (const { name, pattern } of rule.template.headers)
      wanted.push(elsewhere('header', name, fillPattern(pattern, shown, String), pattern.slots));
    return { route, method, path, wanted, consumed: query.map(([name]) => name) };
  }
}

function inverseOf(route: Route, directory = ''): Inverse {
  const { path, query = [], text } = route.target.syntax;
  const wantedPrefix = `/${directory}`.replace(/^\/+/, '/').replace(/\/$/, '');
  const prefix = text.toLowerCase().startsWith(wantedPrefix.toLowerCase()) ? wantedPrefix : '';
  const escaped = (literal: string): string => literal.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&');
  const pieces = path.map((piece) =>
    typeof piece === 'string'
      ? escaped(piece)
      : route.rule.template.placeholder(piece.name)?.spans
        ? '(.*?)'
        : '([^/]+?)',
  );
  // A final catch-all may be empty, and its slash then goes too.
  const source = pieces
    .join('')
    .replace(/\/\(\.\*\?\)$/, '(?:/(.*?))?')
    .replace(/\/$/, '');
  return {
    route,
    prefix,
    literals: splitPieces(path, '/').map((segment) =>
      segment.every((piece) => typeof piece === 'string') ? segment.join('') : undefined,
    ),
    names: placeholdersIn(path).map(({ name }) => name),
    pattern: new RegExp(`^${source}${source.endsWith('(.*?))?') ? '' : '/?'}$`, 'i'),
    query: splitPieces(query, '&').flatMap(([first, second, third]) => {
      if (typeof first !== 'string') return [];
      const isWhole = first.endsWith('=') && typeof second === 'object' && third === undefined;
      return [[first.split('=')[0] as string, isWhole ? second.name : undefined] as const];
    }),
  };
}

/** Whether a literal is one of the values of a segment that has one parameter. */
function fits(literal: string | undefined, segment: string): boolean {
  const [before = '', after, more] = segment.toLowerCase().split(MARKS);
  if (literal === undefined || after === undefined || more !== undefined) return false;
  return (
    literal.length > before.length + after.length &&
    literal.toLowerCase().startsWith(before) &&
    literal.toLowerCase().endsWith(after)
  );
}
