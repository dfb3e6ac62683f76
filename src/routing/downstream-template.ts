import type { Placeholder } from './pattern.ts';
import type { RoutedRequest } from './route-rule.ts';
import { type Piece, placeholdersIn, splitPieces, type TemplateSyntax } from './template-syntax.ts';
import type { UpstreamTemplate } from './upstream-template.ts';
import { escapeValue, hasDotSegment, normalisePath, parameterName, percentEncode } from './url-text.ts';

/** What steps ask of the target URL, beyond its template. */
export interface TargetEdits {
  /** Text for a placeholder, in place of what the caller sent. */
  placeholders: Map<string, string> | undefined;
  /** Each replaces the parameters of its name in any letter case; one without a value only removes them. */
  parameters: [name: string, value: string | undefined][] | undefined;
}

interface Slot {
  readonly name: string;
  /** Turns a match's values into text that is safe at this place. */
  readonly fill: (values: readonly string[]) => string;
}

type Part = string | Slot;

/** Builds the URL that a service gets. No value can add a segment, a `..` or a parameter to it. */
export class DownstreamTemplate {
  readonly syntax: TemplateSyntax;
  /** Placeholders that the upstream side does not capture. */
  readonly unfilled: readonly string[];
  private readonly path: readonly Part[];
  private readonly parameters: readonly (readonly Part[])[];
  /** The caller's parameters that the upstream template uses up. */
  private readonly consumed: readonly string[];

  constructor(syntax: TemplateSyntax, upstream: UpstreamTemplate) {
    this.syntax = syntax;
    const compile = (pieces: readonly Piece[], place: 'path' | 'query'): Part[] =>
      pieces.map((piece) => {
        if (typeof piece === 'string') return piece.replace(/[^!-~]+|[#\\{}"<>]/g, percentEncode);
        return { name: piece.name, fill: fillerFor(piece.name, upstream.placeholder(piece.name), place) };
      });
    this.path = compile(syntax.path, 'path');
    this.parameters = splitPieces(syntax.query ?? [], '&')
      .filter((pieces) => pieces.length > 0)
      .map((pieces) => compile(pieces, 'query'));
    this.unfilled = placeholdersIn([...syntax.path, ...(syntax.query ?? [])])
      .map(({ name }) => name)
      .filter((name) => upstream.placeholder(name) === undefined);
    this.consumed = upstream.placeholders
      .filter((placeholder) => placeholder.origin === 'query' && placeholder !== upstream.wholeQuery)
      .map(({ name }) => (syntax.query === undefined ? name.toLowerCase() : name));
  }

  /** Gives nothing where a value would make a dot segment, as `..-small` would in `{name}-small`. */
  build(
    request: Pick<RoutedRequest, 'path' | 'query'>,
    values: readonly string[],
    edits: TargetEdits,
  ): string | undefined {
    let path = join(this.path, values, edits);
    if (hasDotSegment(path)) {
      if (!this.writesOwnDots(values, edits)) return undefined;
      path = normalisePath(path);
    }
    if (this.syntax.query === undefined && !request.path.endsWith('/')) {
      while (path.length > 1 && path.endsWith('/')) path = path.slice(0, -1);
    }
    if (this.parameters.length === 0 && this.consumed.length === 0 && edits.parameters === undefined) {
      return request.query === undefined ? path : `${path}?${request.query}`;
    }
    const query = this.mergeQuery(request.query, values, edits);
    return query === '' ? path : `${path}?${query}`;
  }

  /** True if the dot segments are all the template's own. */
  private writesOwnDots(values: readonly string[], edits: TargetEdits): boolean {
    const count = (path: string): number => path.split('/').filter((segment) => hasDotSegment(`/${segment}`)).length;
    const neutral = this.path.map((part) => (typeof part === 'string' ? part : 'x')).join('');
    return count(join(this.path, values, edits)) === count(neutral);
  }

  private mergeQuery(sent: string | undefined, values: readonly string[], edits: TargetEdits): string {
    const set = edits.parameters ?? [];
    const isSetByStep = (parameter: string): boolean => {
      const name = parameterName(parameter).toLowerCase();
      return set.some(([other]) => other.toLowerCase() === name);
    };
    const own = this.parameters.map((parts) => join(parts, values, edits)).filter((parameter) => parameter !== '');
    const ownNames = own.map((parameter) => parameterName(parameter).toLowerCase());
    const passed = (sent ? sent.split('&') : []).filter((parameter) => {
      const name = parameterName(parameter);
      // Ocelot compares letter case only where the downstream template has a query.
      const isConsumed = this.consumed.includes(this.syntax.query === undefined ? name.toLowerCase() : name);
      return !isConsumed && !ownNames.includes(name.toLowerCase());
    });
    const added = set.flatMap(([name, value]) =>
      value === undefined ? [] : `${escapeValue(name)}=${escapeValue(value)}`,
    );
    return [...[...own, ...passed].filter((parameter) => set.length === 0 || !isSetByStep(parameter)), ...added].join(
      '&',
    );
  }
}

function join(parts: readonly Part[], values: readonly string[], { placeholders }: TargetEdits): string {
  let text = '';
  for (const part of parts) {
    if (typeof part === 'string') text += part;
    else {
      const given = placeholders?.get(part.name);
      text += given === undefined ? part.fill(values) : escapeValue(given);
    }
  }
  return text;
}

function fillerFor(name: string, source: Placeholder | undefined, place: 'path' | 'query'): Slot['fill'] {
  if (source === undefined) return () => escapeValue(`{${name}}`);
  const { index, origin } = source;
  if (origin === 'header') return (values) => escapeValue(values[index] ?? '');
  if (origin === place) return (values) => values[index] ?? '';
  // The value is escaped already, except for what is special only in its new place.
  const special = place === 'path' ? /[/?\\;]/g : /[&=+;]/g;
  return (values) => (values[index] ?? '').replace(special, percentEncode);
}
