/** A piece of a URL as templates see it: with escapes decoded, so that no spelling can slip past a route. */
export interface UrlText {
  readonly raw: string;
  readonly text: string;
  /** `text` in lower case, and of the same length. */
  readonly folded: string;
  /** For each index in `text`, its index in `raw`. Absent where they are the same. */
  readonly offsets: readonly number[] | undefined;
}

/** Stands for an escaped separator, which is data and separates nothing. */
const ESCAPED_SEPARATOR = '\0';
const ESCAPE =
  /%[0-7][0-9a-f]|%[cd][0-9a-f]%[89ab][0-9a-f]|%e[0-9a-f](?:%[89ab][0-9a-f]){2}|%f[0-4](?:%[89ab][0-9a-f]){3}/iy;

export function plainText(text: string): UrlText {
  return { raw: text, text, folded: fold(text), offsets: undefined };
}

export function decodeForMatching(raw: string, separator: '/' | '='): UrlText {
  if (!raw.includes('%')) return plainText(raw);
  let text = '';
  const offsets: number[] = [];
  for (let index = 0; index < raw.length; ) {
    ESCAPE.lastIndex = index;
    const written = (raw[index] === '%' && ESCAPE.exec(raw)?.[0]) || (raw[index] as string);
    const character = written.length === 1 ? written : Buffer.from(written.replaceAll('%', ''), 'hex').toString();
    text += written.length > 1 && character === separator ? ESCAPED_SEPARATOR : character;
    while (offsets.length < text.length) offsets.push(index);
    index += written.length;
  }
  offsets.push(raw.length);
  return { raw, text, folded: fold(text), offsets };
}

export function rawSlice({ raw, offsets }: UrlText, from: number, to: number): string {
  return offsets === undefined ? raw.slice(from, to) : raw.slice(offsets[from], offsets[to]);
}

export function fold(text: string): string {
  if (!/[^\0-\x7f]/.test(text)) return text.toLowerCase();
  // One letter at a time: some grow when lowered, and a sigma depends on its neighbours.
  return text.replace(/[A-Z]|[^\0-\x7f]/g, (letter) =>
    letter.toLowerCase().length === 1 ? letter.toLowerCase() : letter,
  );
}

/** Nothing if an escape is broken. */
export function decodeStrictly(raw: string): string | undefined {
  try {
    return raw.includes('%') ? decodeURIComponent(raw) : raw;
  } catch {
    return undefined;
  }
}

/** A query parameter's name as a service would read it. */
export function parameterName(parameter: string): string {
  const equals = parameter.indexOf('=');
  const name = (equals < 0 ? parameter : parameter.slice(0, equals)).replaceAll('+', ' ');
  return decodeStrictly(name) ?? name;
}

/** Escapes text so that it stays one segment or one parameter's value. */
export function escapeValue(text: string): string {
  return text.replace(/[^\w.~!*'()@:,$-]+/g, percentEncode);
}

export function percentEncode(text: string): string {
  return Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&');
}

const DOT_SEGMENT = /\/(?:\.|%2e){1,2}(?=\/|$)/i;

export function hasDotSegment(path: string): boolean {
  return DOT_SEGMENT.test(path);
}

/** Resolves `.` and `..`, escaped ones too, and escapes backslashes, which some servers take for slashes. */
export function normalisePath(raw: string): string {
  const path = raw.includes('\\') ? raw.replaceAll('\\', '%5C') : raw;
  if (!hasDotSegment(path)) return path;
  const kept: string[] = [];
  let endsInDots = false;
  for (const segment of path.slice(1).split('/')) {
    const dots = segment.length > 6 ? segment : segment.replace(/%2e/gi, '.');
    endsInDots = dots === '.' || dots === '..';
    if (dots === '..') kept.pop();
    else if (!endsInDots) kept.push(segment);
  }
  if (endsInDots) kept.push('');
  return `/${kept.join('/')}`;
}
