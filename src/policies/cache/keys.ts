import { hash } from 'node:crypto';
import type { Exchange } from '../../gateway/exchange.ts';
import type { HeaderList } from '../../gateway/header-list.ts';

/** Credentials, and headers with which a caller could steer a service and so poison another's reply. */
const ALWAYS_IN_THE_KEY = [
  ...['authorization', 'cookie', 'x-api-key', 'host', 'forwarded'],
  ...['x-forwarded-host', 'x-forwarded-proto', 'x-forwarded-port', 'x-forwarded-prefix'],
  ...['x-http-method-override', 'x-http-method', 'x-method-override', 'x-original-url', 'x-rewrite-url'],
];

/** `headers` are further names, in lower case. */
export function keyFor(
  routeIdentity: string,
  headers: readonly string[],
): (exchange: Exchange, bodyDigest?: string) => string {
  const named = new Set([...ALWAYS_IN_THE_KEY, ...headers]);
  const linesOf = ({ keys, lines }: HeaderList): string => {
    let text = '';
    for (let index = 0; index < keys.length; index++) {
      const key = keys[index] as string;
      if (named.has(key) || (key.includes('_') && named.has(key.replaceAll('_', '-'))))
        text += `${key}:${lines[2 * index + 1]}\n`;
    }
    return text;
  };

  return ({ request, outgoing, caller }, bodyDigest = '') => {
    // No piece holds a line break but the last two, which are JSON.
    const place = `${routeIdentity}\n${outgoing.method} ${outgoing.target}\n${request.scheme} ${request.host} ${bodyDigest}\n`;
    const who =
      caller.credential === undefined && outgoing.variant === ''
        ? ''
        : JSON.stringify([caller.credential, outgoing.variant]);
    return hash('sha256', `${place}${linesOf(request.headers)}\n${linesOf(outgoing.headers)}\n${who}`, 'base64url');
  };
}

export function variantKey(key: string, vary: readonly string[], headers: HeaderList): string {
  return hash('sha256', JSON.stringify([key, vary, vary.map((name) => headers.get(name))]), 'base64url');
}
