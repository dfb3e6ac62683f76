import type { Problem, ProblemCode } from './problem.ts';
import { type Excerpt, excerptOf, lineAt } from './source/lines.ts';
import { type Node, pathOf, type Source } from './source/tree.ts';

/** A problem, with what a terminal needs to show it in place. */
export interface Finding extends Omit<Problem, 'message'> {
  readonly cause: string;
  readonly remedy: string | undefined;
  readonly excerpt: Excerpt | undefined;
  /** The line as it should read. */
  readonly correction: Excerpt | undefined;
}

/** A stretch of text that is not a whole value. */
export interface Span {
  readonly source: Source;
  readonly offset: number;
  readonly length: number;
  readonly path?: string;
  readonly correction?: Excerpt | undefined;
}

export type Place = Node | Span | undefined;

export const MOST_FINDINGS_PER_SEVERITY = 1000;

/** Collects every problem of one load, and remembers where each value that was read stands in its file. */
export class Report {
  readonly findings: Finding[] = [];
  readonly counts = { error: 0, warning: 0 };
  private readonly seen = new Set<string>();
  private readonly garbled = new Set<Source>();
  private readonly origins = new WeakMap<object, Origin>();

  error(code: ProblemCode, place: Place, cause: string, remedy?: string): undefined {
    this.add('error', code, place, cause, remedy);
    if (place !== undefined && 'kind' in place) {
      for (let node: Node | undefined = place; node !== undefined; node = node.parent) node.faulty = true;
    }
  }

  warn(code: ProblemCode, place: Place, cause: string, remedy?: string): undefined {
    this.add('warning', code, place, cause, remedy);
  }

  /** By file, then by place. */
  inOrder(): Finding[] {
    return this.findings.toSorted((a, b) =>
      a.file === b.file ? a.line - b.line || a.column - b.column : a.file < b.file ? -1 : 1,
    );
  }

  /** After a syntax error whose meaning cannot be guessed, further complaints about that file would mislead. */
  giveUpOn(source: Source): void {
    this.garbled.add(source);
  }

  remember(values: object, origin: Origin): void {
    this.origins.set(values, origin);
  }

  /** Where `values[key]` was written; failing that, where `values` was. */
  at<Values extends object>(values: Values, key?: keyof Values): Node | undefined {
    return (key === undefined ? undefined : this.written(values, key)) ?? this.origins.get(values)?.node;
  }

  /** True if `values[key]` is missing because its text was refused. */
  refused<Values extends object>(values: Values, key: keyof Values): boolean {
    return this.written(values, key)?.faulty === true;
  }

  private written(values: object, key: PropertyKey): Node | undefined {
    const origin = this.origins.get(values);
    if (origin?.layers !== undefined) {
      const layer = origin.layers.find((candidate) => this.written(candidate, key) !== undefined);
      return layer && this.written(layer, key);
    }
    return origin?.children?.get(key);
  }

  private add(severity: Problem['severity'], code: ProblemCode, place: Place, cause: string, remedy?: string): void {
    const span = place !== undefined && 'kind' in place ? spanOf(place) : place;
    if (span !== undefined && this.garbled.has(span.source)) return;
    // A global option is compiled once for each route, but is at fault only once.
    const identity = `${code} ${span?.source.name} ${span?.offset} ${cause}`;
    if (this.seen.has(identity)) return;
    this.seen.add(identity);
    if (++this.counts[severity] > MOST_FINDINGS_PER_SEVERITY) return;

    const line = span?.source.text === undefined ? undefined : lineAt(span.source, span.offset);
    const column = span && line ? span.offset - line.start : -1;
    this.findings.push({
      severity,
      code,
      file: span?.source.name ?? '',
      line: line?.number ?? 0,
      column: column + 1,
      path: span?.path ?? '',
      cause,
      remedy,
      excerpt: span && line?.text ? excerptOf(line, column, span.length) : undefined,
      correction: span?.correction,
    });
  }
}

export interface Origin {
  readonly node: Node | undefined;
  readonly children?: ReadonlyMap<PropertyKey, Node>;
  /** For merged values: the objects that they were taken from, strongest first. */
  readonly layers?: readonly object[];
}

/** Points at a node's key rather than its value. */
export function keyOf(node: Node): Span {
  const length = typeof node.name === 'string' && node.parent !== undefined ? node.name.length + 2 : 1;
  return { source: node.source, offset: node.nameOffset, length, path: pathOf(node) };
}

function spanOf(node: Node): Span {
  if (node.kind !== 'scalar') return keyOf(node);
  return { source: node.source, offset: node.offset, length: node.length, path: pathOf(node) };
}

/** Such as `ocelot.json:12`. */
export function whereIs(node: Node | undefined): string {
  if (node?.source.text === undefined) return node === undefined ? '' : pathOf(node);
  return `${node.source.name}:${lineAt(node.source, node.offset).number}`;
}

export function toProblem({ severity, code, file, line, column, path, cause, remedy }: Finding): Problem {
  return { severity, code, file, line, column, path, message: remedy === undefined ? cause : `${cause} ${remedy}` };
}
