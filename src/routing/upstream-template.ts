import { InvalidValue } from '../config/options/scalars.ts';
import { parseConstraint } from './constraints.ts';
import { matchPattern, type Pattern, type Placeholder } from './pattern.ts';
import {
  type Piece,
  placeholdersIn,
  splitPieces,
  type TemplateSyntax,
  type WrittenPlaceholder,
} from './template-syntax.ts';
import { decodeForMatching, fold, plainText, type UrlText } from './url-text.ts';

export interface HeaderRule {
  /** In lower case. */
  readonly name: string;
  readonly pattern: Pattern;
}

const HEADER_PLACEHOLDER = /\{header:([^{}]+)\}/i;

/** What a request's path, query and headers must look like, and the values that they give. */
export class UpstreamTemplate {
  readonly text: string;
  placeholders: readonly Placeholder[] = [];
  readonly segments: readonly Pattern[];
  /** `/a/` takes `/a` too, and a template with a query takes its path either way. */
  readonly slashIsOptional: boolean;
  /** `/a/{x}` takes `/a` too. */
  readonly lastIsOptional: boolean;
  /** Empty where the query is not looked at. */
  readonly parameters: readonly Pattern[];
  readonly headers: readonly HeaderRule[];
  /** The `q` of `/search?{q}`. It captures nothing: the query is passed on as it is. */
  readonly wholeQuery: Placeholder | undefined;
  private readonly caseSensitive: boolean;

  constructor(
    { text, path, query }: TemplateSyntax,
    headers: Readonly<Record<string, string>>,
    caseSensitive: boolean,
  ) {
    this.text = text;
    this.caseSensitive = caseSensitive;

    const segments = splitPieces(path, '/').slice(1);
    const endsInSlash = segments.length > 1 && segments.at(-1)?.length === 0;
    if (endsInSlash) segments.pop();
    const last = segments.at(-1) as Piece[];
    this.slashIsOptional = endsInSlash || (query !== undefined && last.length > 0);
    // As in Ocelot, a placeholder is open-ended only where no slash and no query follows it.
    const open = this.slashIsOptional ? [] : placeholdersIn(last);
    const isFree = (written: WrittenPlaceholder): boolean =>
      written.starred || (written.constraints.length === 0 && !written.optional);
    this.segments = segments.map((pieces) =>
      this.compile(pieces, 'path', (written) => ({
        mayBeEmpty: open.includes(written) && (isFree(written) || written.optional),
        spans: written === open.at(-1) && isFree(written),
      })),
    );
    this.lastIsOptional =
      segments.length > 1 &&
      open.length === last.length &&
      (this.segments.at(-1) as Pattern).slots.every((slot) => slot.mayBeEmpty);

    const parameters = (query?.length ? splitPieces(query, '&') : []).map((pieces) =>
      this.compile(pieces, 'query', (written) => ({
        mayBeEmpty: written.constraints.length === 0 || written.optional,
        spans: false,
      })),
    );
    const isWhole = query?.length === 1 && typeof query[0] !== 'string';
    this.wholeQuery = isWhole ? parameters[0]?.slots[0] : undefined;
    this.parameters = isWhole ? [] : parameters;

    this.headers = Object.entries(headers).map(([name, template]) => {
      const pieces = template
        .split(HEADER_PLACEHOLDER)
        .map((piece, index) => (index % 2 ? { name: piece, constraints: [], starred: false, optional: false } : piece));
      return {
        name: name.toLowerCase(),
        pattern: this.compile(pieces, 'header', () => ({ mayBeEmpty: false, spans: false })),
      };
    });
  }

  /** Exactly `/{x}`: Ocelot tries such a route after the others. */
  get isCatchAll(): boolean {
    const [first] = this.segments as [Pattern];
    return (
      this.segments.length === 1 &&
      first.slots.length === 1 &&
      first.literals.join('') === '' &&
      first.slots[0]?.spans === true &&
      first.slots[0].constraints.length === 0
    );
  }

  placeholder(name: string): Placeholder | undefined {
    return this.placeholders.find((placeholder) => placeholder.name === name);
  }

  matchPath(path: UrlText, values: string[], segments = this.segments): boolean {
    const { text } = path;
    const last = segments.length - 1;
    const length = this.slashIsOptional && text.endsWith('/') ? text.length - 1 : text.length;
    let from = 1;
    for (let index = 0; index <= last; index++) {
      const segment = segments[index] as Pattern;
      if (from > length)
        return index === last && this.lastIsOptional && matchPattern(segment, path, length, length, values);
      const slash = text.indexOf('/', from);
      const end = slash < 0 ? length : slash;
      if (index === last && end < length) {
        return segment.slots.at(-1)?.spans === true && matchPattern(segment, path, from, length, values, end);
      }
      if (!matchPattern(segment, path, from, end, values)) return false;
      from = end + 1;
    }
    return true;
  }

  /** Order counts, as in Ocelot. Other parameters may follow one that ends in a placeholder, and no other. */
  matchQuery(query: readonly UrlText[], values: string[]): boolean {
    const { parameters } = this;
    const fits = (first: number, count: number, at: number): boolean =>
      parameters.slice(first, first + count).every((pattern, offset) => {
        const sent = query[at + offset];
        return sent !== undefined && matchPattern(pattern, sent, 0, sent.text.length, values);
      });
    const endsOpen = (pattern: Pattern): boolean => pattern.slots.length > 0 && pattern.literals.at(-1) === '';

    let at = 0;
    for (let first = 0; first < parameters.length; ) {
      const open = parameters.findIndex((pattern, index) => index >= first && endsOpen(pattern));
      const count = (open < 0 ? parameters.length : open + 1) - first;
      const latest = first === 0 ? 0 : query.length - count;
      if (open < 0) at = Math.max(at, query.length - count);
      while (at <= latest && !fits(first, count, at)) at++;
      if (at > latest) return false;
      at += count;
      first += count;
    }
    return true;
  }

  matchHeader({ pattern }: HeaderRule, value: string | undefined, values: string[]): boolean {
    return value !== undefined && matchPattern(pattern, plainText(value), 0, value.length, values);
  }

  private compile(
    pieces: readonly Piece[],
    origin: Placeholder['origin'],
    reach: (written: WrittenPlaceholder) => Pick<Placeholder, 'mayBeEmpty' | 'spans'>,
  ): Pattern {
    // An array that is pushed to keeps room for 16 more, which a thousand routes would pay for.
    let written = [''];
    let slots: Placeholder[] = [];
    for (const piece of pieces) {
      if (typeof piece === 'string') {
        const decoded =
          origin === 'header' ? plainText(piece) : decodeForMatching(piece, origin === 'path' ? '/' : '=');
        written[slots.length] += decoded.text;
        continue;
      }
      const { name } = piece;
      if (this.placeholder(name) !== undefined) {
        throw new InvalidValue(
          `{${name}} is captured twice.`,
          'Give each placeholder its own name.',
          'TEMPLATE_INVALID',
        );
      }
      const slot = {
        name,
        index: this.placeholders.length,
        origin,
        constraints: piece.constraints.map(parseConstraint),
        ...reach(piece),
      };
      this.placeholders = this.placeholders.concat(slot);
      slots = slots.concat(slot);
      written = written.concat('');
    }
    const { caseSensitive } = this;
    return { literals: caseSensitive ? written : written.map(fold), written, slots, caseSensitive };
  }
}
