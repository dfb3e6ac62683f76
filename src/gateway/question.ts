import { isIP } from 'node:net';
import { percentEncode } from '../routing/url-text.ts';
import { quote } from '../text.ts';
import type { Question } from './explain.ts';
import { HeaderList, isToken, toHeaderBytes } from './header-list.ts';

/** A request to explain, from what a person typed. Throws with the fault. */
export function questionOf(method: string, url: string, lines: readonly string[], from: string): Question {
  if (!isToken(method)) throw new Error(`${quote(method)} is not a method. Write one such as GET.`);
  if (isIP(from) === 0) throw new Error('The address that it comes from must be an IP address.');
  const [, scheme = 'http', host = 'localhost', target] = /^(?:(https?):\/\/([^/?#]+)|(?=\/))([^#]*)/i.exec(url) ?? [];
  if (target === undefined)
    throw new Error(`${quote(url)} is neither a path nor a URL. Write it as /orders/7 or http://host/orders/7.`);
  const headers = new HeaderList();
  for (const line of lines) {
    const [, name = '', value = ''] = /^([^:]*):(.*)$/.exec(line) ?? [];
    if (!isToken(name)) throw new Error('Write a header as "Name: value".');
    headers.add(name, toHeaderBytes(value.trim()));
  }
  if (!headers.has('host')) headers.add('Host', host);
  return {
    method: method.toUpperCase(),
    scheme: scheme.toLowerCase() === 'https' ? 'https' : 'http',
    target: (target.startsWith('/') ? target : `/${target}`).replace(/[^!-~]+/g, percentEncode),
    headers,
    peer: from,
  };
}
