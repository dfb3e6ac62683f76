import { hash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { Failure } from '../failure.ts';
import type { Gateway } from '../gateway.ts';
import type { HeaderList } from '../header-list.ts';

/** What RFC 6455 asks of a handshake, and whether there is room for it. */
export function checkHandshake(
  { method, httpVersion }: IncomingMessage,
  headers: HeaderList,
  { webSockets, current }: Gateway,
): Failure | undefined {
  const { MaxWebSockets: most } = current.limits;
  if (webSockets >= most) return { code: 'GATEWAY_BUSY', cause: `MaxWebSockets, ${most}, are open` };
  const hasBody = headers.has('transfer-encoding') || Number(headers.get('content-length') ?? 0) !== 0;
  const isSound = method === 'GET' && httpVersion === '1.1' && headers.get('upgrade')?.toLowerCase() === 'websocket';
  if (isSound && !hasBody && /^[A-Za-z0-9+/]{22}==$/.test(headers.get('sec-websocket-key') ?? '')) return undefined;
  return {
    code: 'REQUEST_INVALID',
    cause: 'a WebSocket handshake is a GET over HTTP/1.1, with a Sec-WebSocket-Key and no body',
  };
}

/** What a service that has understood the handshake answers to this key. */
export function acceptanceOf(key: string): string {
  return hash('sha1', `${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`, 'base64');
}
