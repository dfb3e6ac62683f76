import type { ServiceRequest } from '../../gateway/exchange.ts';
import { isHeaderValue, isPerConnection, isToken } from '../../gateway/header-list.ts';
import type { ServiceHost } from '../../services/service-host.ts';
import { quote } from '../../text.ts';
import type { ForwardProxy } from '../forward-proxy.ts';

export const TARGET = /^\/[!-~]*$/;

/** Writes a request's head, checking every piece: whatever a step put there, it cannot split the request. */
export function requestHead(
  { method, target, headers, body }: ServiceRequest,
  host: ServiceHost,
  proxy: ForwardProxy | undefined,
  isUpgrade = false,
): string {
  if (!isToken(method) || !TARGET.test(target)) throw new Error('the method or target for the service is malformed');
  const { keys, lines } = headers;
  let authority = host.authority;
  let text = '';
  for (let index = 0; index < keys.length; index++) {
    const key = keys[index] as string;
    const name = lines[2 * index] as string;
    const value = lines[2 * index + 1] as string;
    if (!isToken(name) || !isHeaderValue(value) || isPerConnection(key)) {
      throw new Error(`the header ${quote(name)} cannot be sent to the service`);
    }
    if (key === 'host') authority = value;
    else text += `${name}: ${value}\r\n`;
  }

  if (isUpgrade) text += 'Connection: Upgrade\r\nUpgrade: websocket\r\n';
  else if (body !== undefined)
    text += body.length === undefined ? 'Transfer-Encoding: chunked\r\n' : `Content-Length: ${body.length}\r\n`;
  else if (method === 'POST' || method === 'PUT' || method === 'PATCH') text += 'Content-Length: 0\r\n';

  // A proxy reads a plain request itself; a TLS one goes through its tunnel untouched.
  if (proxy === undefined || host.secure) return `${method} ${target} HTTP/1.1\r\nHost: ${authority}\r\n${text}\r\n`;
  if (proxy.authorization !== undefined) text += `Proxy-Authorization: ${proxy.authorization}\r\n`;
  return `${method} ${host.origin}${target} HTTP/1.1\r\nHost: ${authority}\r\n${text}\r\n`;
}
