import { InvalidValue } from '../config/options/scalars.ts';
import { quote } from '../text.ts';

export interface WrittenPlaceholder {
  readonly name: string;
  readonly constraints: readonly string[];
  /** `{*rest}` */
  readonly starred: boolean;
  /** `{id?}` */
  readonly optional: boolean;
}

export type Piece = string | WrittenPlaceholder;

export interface TemplateSyntax {
  readonly text: string;
  readonly path: readonly Piece[];
  /** Absent where the template has no `?`. */
  readonly query: readonly Piece[] | undefined;
}

export const LONGEST_TEMPLATE = 2048;

/** Parses an upstream or downstream template, refusing what Ocelot refuses. */
export function parseTemplate(text: string): TemplateSyntax {
  const refuse = (cause: string, remedy?: string): never => {
    throw new InvalidValue(`${quote(text.split('?')[0] as string)} ${cause}.`, remedy, 'TEMPLATE_INVALID');
  };
  if (text.length > LONGEST_TEMPLATE) refuse(`is longer than ${LONGEST_TEMPLATE} characters`);
  if (/^\/?\w+:\/\//.test(text)) {
    refuse('is a whole URL', 'Keep only the path here; the scheme and host have settings of their own.');
  }
  if (!text.startsWith('/')) refuse('does not start with a slash', `Write ${quote(`/${text.split('?')[0]?.trim()}`)}.`);

  const path: Piece[] = [];
  let query: Piece[] | undefined;
  const names = new Set<string>();
  for (let index = 0; index < text.length; ) {
    const pieces = query ?? path;
    if (text[index] === '{') {
      const close = closingBrace(text, index);
      const placeholder = close < 0 ? undefined : parsePlaceholder(text.slice(index + 1, close));
      if (placeholder === undefined)
        return refuse('has a { that starts no placeholder', 'Write a placeholder as {name}.');
      if (names.has(placeholder.name))
        refuse(`uses {${placeholder.name}} twice`, 'Give each placeholder its own name.');
      names.add(placeholder.name);
      pieces.push(placeholder);
      index = close + 1;
    } else if (text[index] === '?' && query === undefined) {
      query = [];
      index++;
    } else {
      const [literal] = (query === undefined ? /^[^{?]+/ : /^[^{]+/).exec(text.slice(index)) as RegExpExecArray;
      if (query === undefined && literal.includes('//')) refuse('has two slashes in a row', 'Remove one.');
      pieces.push(literal);
      index += literal.length;
    }
  }
  // A copy has no spare room.
  return { text, path: path.slice(), query };
}

/** Splits at a separator in the literal text. */
export function splitPieces(pieces: readonly Piece[], separator: string): Piece[][] {
  let group: Piece[] = [];
  const groups = [group];
  for (const piece of pieces) {
    const parts = typeof piece === 'string' ? piece.split(separator) : [piece];
    parts.forEach((part, index) => {
      if (index > 0) {
        group = [];
        groups.push(group);
      }
      if (part !== '') group.push(part);
    });
  }
  return groups;
}

export function placeholdersIn(pieces: readonly Piece[]): WrittenPlaceholder[] {
  return pieces.filter((piece) => typeof piece !== 'string');
}

// A regex constraint may hold braces of its own.
function closingBrace(text: string, open: number): number {
  let depth = 0;
  for (let index = open; index < text.length; index++) {
    if (text[index] === '{') depth++;
    else if (text[index] === '}' && --depth === 0) return index;
  }
  return -1;
}

function parsePlaceholder(inside: string): WrittenPlaceholder | undefined {
  const [, stars, name, rules = '', optional] = /^(\*{0,2})([^:{/?]+)(:.*?)?(\?)?$/s.exec(inside) ?? [];
  if (name === undefined) return undefined;
  const constraints: string[] = [];
  let depth = 0;
  for (let index = 0; index < rules.length; index++) {
    const character = rules[index] === '\\' ? rules.slice(index, ++index + 1) : (rules[index] as string);
    depth += Number(character === '(') - Number(character === ')');
    if (character === ':' && depth === 0) constraints.push('');
    else constraints[constraints.length - 1] += character;
  }
  return { name, constraints, starred: stars !== '', optional: optional !== undefined };
}
