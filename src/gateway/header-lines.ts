import { quote } from '../text.ts';
import type { HeaderList } from './header-list.ts';
import { isHeaderValue, isToken } from './header-list.ts';

const CARRIAGE_RETURN = 0x0d;
const SPACE = 0x20;
const MOST_KNOWN_NAMES = 500;
const LONGEST_KNOWN_NAME = 40;

/** A name that is known is one shared string, which compares at once with those in the code. */
const knownNames = new Map<string, string>();

function keyOf(name: string): string {
  const known = knownNames.get(name);
  if (known !== undefined) return known;
  if (name.length > LONGEST_KNOWN_NAME) return name.toLowerCase();
  if (knownNames.size === MOST_KNOWN_NAMES) knownNames.clear();
  // As a property's name, a text is interned, and holds on to nothing of the head that it was cut from.
  const [[own, key]] = Object.keys({ [name]: 0 }).map((text) => [
    text,
    ...Object.keys({ [text.toLowerCase()]: 0 }),
  ]) as [[string, string]];
  knownNames.set(own, key);
  return key;
}

/** Splits lines that were checked to be well-formed, up to the blank one. Gives the place after that. */
export function addHeaderLines(headers: HeaderList, text: string, from: number): number {
  let at = from;
  while (text.charCodeAt(at) !== CARRIAGE_RETURN) {
    const colon = text.indexOf(':', at);
    const lineEnd = text.indexOf('\r', colon);
    let start = colon + 1;
    let end = lineEnd;
    while (start < end && text.charCodeAt(start) <= SPACE) start++;
    while (end > start && text.charCodeAt(end - 1) <= SPACE) end--;
    const name = text.slice(at, colon);
    headers.add(name, text.slice(start, end), keyOf(name));
    at = lineEnd + 2;
  }
  return at + 2;
}

/** A reply's header as it is written. Whatever a step put there, it cannot split the reply. */
export function headerLine(name: string, value: string): string {
  if (!isToken(name) || !isHeaderValue(value)) throw new Error(`the header ${quote(name)} is malformed`);
  return `${name}: ${value}\r\n`;
}
