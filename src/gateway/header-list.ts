/** Header lines in the order sent. Methods that take a `key` want the name in lower case. */
export class HeaderList {
  /** Name, value, name, value… as Node's `rawHeaders`. */
  readonly lines: string[];
  readonly keys: string[];

  constructor(lines: string[] = [], keys: string[] = keysOf(lines)) {
    this.lines = lines;
    this.keys = keys;
  }

  /** Repeated lines are joined, so that nobody acts on the first while a service reads the last. */
  get(key: string): string | undefined {
    const { keys, lines } = this;
    let value: string | undefined;
    for (let index = 0; index < keys.length; index++) {
      if (keys[index] !== key) continue;
      const line = lines[2 * index + 1] as string;
      value = value === undefined ? line : `${value}${key === 'cookie' ? '; ' : ', '}${line}`;
    }
    return value;
  }

  has(key: string): boolean {
    return this.keys.includes(key);
  }

  add(name: string, value: string, key: string = name.toLowerCase()): void {
    this.lines.push(name, value);
    this.keys.push(key);
  }

  set(name: string, value: string, key: string = name.toLowerCase()): void {
    this.remove(key);
    this.add(name, value, key);
  }

  remove(key: string): void {
    if (this.has(key)) this.removeWhere((other) => other === key);
  }

  /** Also removes spellings with `_` for `-`, which CGI-style servers read as the same header. */
  removeLookalikes(key: string): void {
    for (const other of this.keys) {
      if (other.length === key.length && isLookalike(other, key)) {
        this.removeWhere((candidate) => isLookalike(candidate, key));
        return;
      }
    }
  }

  removeWhere(isUnwanted: (key: string) => boolean): void {
    for (let index = this.keys.length - 1; index >= 0; index--) {
      if (!isUnwanted(this.keys[index] as string)) continue;
      this.keys.splice(index, 1);
      this.lines.splice(2 * index, 2);
    }
  }

  edit(key: string, change: (value: string) => string): void {
    this.keys.forEach((other, index) => {
      if (other === key) this.lines[2 * index + 1] = change(this.lines[2 * index + 1] as string);
    });
  }

  copy(): HeaderList {
    return new HeaderList([...this.lines], [...this.keys]);
  }

  /** The headers that are meant for the far end: none that describes this connection or frames the body. */
  endToEnd(alsoWithout?: string): HeaderList {
    const { keys, lines } = this;
    const connection = this.get('connection');
    const named = connection === undefined || connection === 'keep-alive' ? undefined : tokensIn(connection);
    const kept = new HeaderList([], []);
    for (let index = 0; index < keys.length; index++) {
      const key = keys[index] as string;
      if (key === alsoWithout || isPerConnection(key) || named?.includes(key)) continue;
      kept.add(lines[2 * index] as string, lines[2 * index + 1] as string, key);
    }
    return kept;
  }
}

const HEADER_NAME = /^[!#$%&'*+.^_`|~\w-]+$/;
const NOT_IN_HEADER_VALUE = /[^\t\x20-\x7e\x80-\xff]/;

/** True for a header's name, and for a method. */
export function isToken(text: string): boolean {
  return HEADER_NAME.test(text);
}

export function isHeaderValue(value: string): boolean {
  return !NOT_IN_HEADER_VALUE.test(value);
}

/** A header holds bytes, one to a character. Text goes in as UTF-8. */
export function toHeaderBytes(text: string): string {
  return /[^\0-\x7f]/.test(text) ? Buffer.from(text).toString('latin1') : text;
}

/** Each hop writes these for itself. */
export function isPerConnection(key: string): boolean {
  switch (key) {
    case 'connection':
    case 'content-length':
    case 'expect':
    case 'keep-alive':
    case 'proxy-authenticate':
    case 'proxy-authorization':
    case 'proxy-connection':
    case 'te':
    case 'trailer':
    case 'transfer-encoding':
    case 'upgrade':
      return true;
    default:
      return false;
  }
}

export function tokensIn(value: string): string[] {
  return value
    .toLowerCase()
    .split(',')
    .map((token) => token.trim());
}

function keysOf(lines: readonly string[]): string[] {
  const keys: string[] = [];
  for (let index = 0; index < lines.length; index += 2) keys.push((lines[index] as string).toLowerCase());
  return keys;
}

function isLookalike(a: string, b: string): boolean {
  return a === b || a.replaceAll('_', '-') === b.replaceAll('_', '-');
}

export function fromHeaderBytes(bytes: string): string {
  return Buffer.from(bytes, 'latin1').toString();
}

/** Headers that hold a checksum of the body. */
export const DIGEST_HEADER = /^(content-md5|(content-|repr-)?digest)$/;

export function addVary(headers: HeaderList, name: string): void {
  const earlier = headers.get('vary');
  if (earlier === undefined) headers.add('Vary', name, 'vary');
  else if (!tokensIn(earlier).includes(name.toLowerCase())) headers.set('Vary', `${earlier}, ${name}`, 'vary');
}
