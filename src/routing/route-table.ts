import type { Pattern } from './pattern.ts';
import { hostSpellings, mismatchOf, OWN_PRIORITY, type RoutedRequest, type RouteRule, Subject } from './route-rule.ts';
import { fold } from './url-text.ts';

export interface Match<Route> {
  readonly route: Route;
  /** By placeholder index, as sent. */
  readonly values: readonly string[];
}

interface Ranked<Route> {
  readonly route: Route;
  readonly rank: number;
}

/**
 * Finds the route that Ocelot would choose. A tree of path segments for each host narrows the routes to a few
 * candidates, and only those are matched in full, so the cost does not grow with the number of routes.
 */
export class RouteTable<Route extends { readonly rule: RouteRule }> {
  /** In the order in which they win: those with a host, then by priority, then as written. */
  readonly routes: readonly Route[];
  private readonly anyHost = new Branch<Route>();
  private readonly byHost = new Map<string, Branch<Route>>();

  constructor(routes: readonly Route[]) {
    const goesFirst = ({ rule }: Route): number => Number(rule.host !== undefined || rule.priority === OWN_PRIORITY);
    this.routes = routes.toSorted((a, b) => goesFirst(b) - goesFirst(a) || b.rule.priority - a.rule.priority);
    this.routes.forEach((route, rank) => {
      this.add({ route, rank });
    });
  }

  find(request: RoutedRequest): Match<Route> | undefined {
    return this.search(request, undefined).best;
  }

  /** Up to `MOST_MATCHES` routes that match, whether or not they would win. */
  findAll(request: RoutedRequest): Match<Route>[] {
    const all: Match<Route>[] = [];
    this.search(request, all);
    return all;
  }

  private search(request: RoutedRequest, all: Match<Route>[] | undefined): Search<Route> {
    const search = new Search<Route>(new Subject(request), all);
    if (this.byHost.size > 0) {
      const [name, withPort] = hostSpellings(request.host);
      search.descend(this.byHost.get(name), 1);
      if (withPort !== name) search.descend(this.byHost.get(withPort), 1);
    }
    search.descend(this.anyHost, 1);
    return search;
  }

  private add(ranked: Ranked<Route>): void {
    const { host, template } = ranked.route.rule;
    let branch = host === undefined ? this.anyHost : obtain(this.byHost, host, () => new Branch<Route>());
    const last = template.segments.at(-1) as Pattern;
    for (const segment of template.segments.slice(0, -1)) branch = branch.child(segment);

    if (template.lastIsOptional) branch.end(ranked);
    if (last.slots.at(-1)?.spans) {
      branch.remainders ??= new TextIndex();
      branch.remainders.obtain(last, () => new Branch()).end(ranked);
      return;
    }
    branch = branch.child(last);
    branch.end(ranked);
    if (template.slashIsOptional) branch.child(EMPTY_SEGMENT).end(ranked);
  }
}

const MOST_MATCHES = 16;
const EMPTY_SEGMENT: Pattern = { literals: [''], written: [''], slots: [], caseSensitive: true };

class Branch<Route extends { readonly rule: RouteRule }> {
  /** By the next segment. */
  children: TextIndex<Branch<Route>> | undefined;
  /** By all that is left of the path. */
  remainders: TextIndex<Branch<Route>> | undefined;
  /** Routes that share this whole path are told apart by one header, or by the first parameter. */
  byHeader: Map<string, TextIndex<Ranked<Route>[]>> | undefined;
  byParameter: TextIndex<Ranked<Route>[]> | undefined;
  /** Made with its first route: most branches have none, and an empty array grows by 16 places at once. */
  others: Ranked<Route>[] | undefined;

  child(segment: Pattern): Branch<Route> {
    this.children ??= new TextIndex();
    return this.children.obtain(segment, () => new Branch());
  }

  end(ranked: Ranked<Route>): void {
    const { headers, parameters } = ranked.route.rule.template;
    const header = headers.find(({ pattern }) => pattern.slots.length === 0) ?? headers[0];
    if (header !== undefined) {
      this.byHeader ??= new Map();
      obtain(this.byHeader, header.name, () => new TextIndex<Ranked<Route>[]>())
        .obtain(header.pattern, () => [])
        .push(ranked);
    } else if (parameters[0] !== undefined) {
      this.byParameter ??= new TextIndex();
      this.byParameter.obtain(parameters[0], () => []).push(ranked);
    } else if (this.others === undefined) this.others = [ranked];
    else this.others.push(ranked);
  }
}

/** Files entries under a pattern's literal text: all of it, or else its two ends. */
class TextIndex<Entry> {
  private whole: Map<string, Entry> | undefined;
  private shapes: readonly { prefix: number; suffix: number; entries: Map<string, Entry> }[] = [];

  obtain({ literals }: Pattern, create: () => Entry): Entry {
    const first = fold(literals[0] as string);
    if (literals.length === 1) {
      this.whole ??= new Map();
      return obtain(this.whole, first, create);
    }
    const last = fold(literals.at(-1) as string);
    let shape = this.shapes.find(({ prefix, suffix }) => prefix === first.length && suffix === last.length);
    if (shape === undefined) {
      shape = { prefix: first.length, suffix: last.length, entries: new Map() };
      this.shapes = this.shapes.concat(shape);
    }
    return obtain(shape.entries, first + last, create);
  }

  /** Every entry whose pattern could match `folded` from `from` to `to`. */
  lookUp(folded: string, from: number, to: number): Entry[] {
    const whole = this.whole?.get(folded.slice(from, to));
    const found = whole === undefined ? [] : [whole];
    for (const { prefix, suffix, entries } of this.shapes) {
      if (prefix + suffix > to - from) continue;
      const entry = entries.get(folded.slice(from, from + prefix) + folded.slice(to - suffix, to));
      if (entry !== undefined) found.push(entry);
    }
    return found;
  }
}

class Search<Route extends { readonly rule: RouteRule }> {
  best: Match<Route> | undefined;
  private bestRank = Number.MAX_SAFE_INTEGER;
  private readonly subject: Subject;
  private readonly all: Match<Route>[] | undefined;

  constructor(subject: Subject, all: Match<Route>[] | undefined) {
    this.subject = subject;
    this.all = all;
  }

  /** `from` is where the next segment starts. */
  descend(branch: Branch<Route> | undefined, from: number): void {
    if (branch === undefined) return;
    const path = this.subject.path.folded;
    if (from > path.length) {
      this.arrive(branch);
      return;
    }
    if (branch.children !== undefined) {
      const slash = path.indexOf('/', from);
      const to = slash < 0 ? path.length : slash;
      for (const child of branch.children.lookUp(path, from, to)) this.descend(child, to + 1);
    }
    if (branch.remainders !== undefined) {
      for (const child of branch.remainders.lookUp(path, from, path.length)) this.arrive(child);
    }
  }

  private arrive({ others, byHeader, byParameter }: Branch<Route>): void {
    if (others !== undefined) this.consider(others);
    if (byParameter !== undefined) this.considerIndexed(byParameter, this.subject.query[0]?.folded);
    if (byHeader === undefined) return;
    for (const [name, index] of byHeader) {
      const value = this.subject.request.headers.get(name);
      this.considerIndexed(index, value === undefined ? undefined : fold(value));
    }
  }

  private considerIndexed(index: TextIndex<Ranked<Route>[]>, folded: string | undefined): void {
    if (folded === undefined) return;
    for (const candidates of index.lookUp(folded, 0, folded.length)) this.consider(candidates);
  }

  private consider(candidates: readonly Ranked<Route>[]): void {
    for (const { route, rank } of candidates) {
      if (rank >= this.bestRank) return;
      const values: string[] = [];
      if (mismatchOf(route.rule, this.subject, values) !== undefined) continue;
      this.best = { route, values };
      if (this.all === undefined) this.bestRank = rank;
      else if (this.all.push(this.best) === MOST_MATCHES) this.bestRank = 0;
    }
  }
}

function obtain<Entry>(entries: Map<string, Entry>, key: string, create: () => Entry): Entry {
  let entry = entries.get(key);
  if (entry === undefined) {
    entry = create();
    entries.set(key, entry);
  }
  return entry;
}
