import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { DetailedPeerCertificate, PeerCertificate, TLSSocket } from 'node:tls';
import type { ClientRequest } from './exchange.ts';
import type { Failure } from './failure.ts';

export interface ClientCertificate {
  /** The caller's own comes first. */
  readonly chain: readonly PeerCertificate[];
  /** Why TLS does not trust it under any scheme's authority. */
  readonly fault: string | undefined;
}

const LONGEST_CHAIN = 10;
const chains = new WeakMap<Socket, PeerCertificate[] | undefined>();
const known = new WeakMap<Socket, ClientCertificate | undefined>();

/** What a connection says of its caller, in any protocol. */
export type FarEnd = Pick<ClientRequest, 'scheme' | 'peer' | 'port' | 'certificate'>;

export function callerOn(socket: Socket): FarEnd {
  const isSecure = (socket as TLSSocket).encrypted;
  return {
    scheme: isSecure ? 'https' : 'http',
    peer: socket.remoteAddress?.replace(/^::ffff:(?=\d+\.)/, '') ?? '',
    port: socket.localPort ?? 0,
    certificate: isSecure ? () => certificateOf(socket as TLSSocket) : undefined,
  };
}

function chainOf(socket: TLSSocket): PeerCertificate[] {
  const chain: PeerCertificate[] = [];
  let link: DetailedPeerCertificate | undefined = socket.getPeerCertificate(true);
  for (
    ;
    link?.raw !== undefined && !chain.includes(link) && chain.length < LONGEST_CHAIN;
    link = link.issuerCertificate
  )
    chain.push(link);
  return chain;
}

/**
 * A `keylog` listener, which is the one event that names a socket within its handshake. Node 24 loses the caller's
 * intermediate certificates as the handshake ends, so they are read just before.
 */
export function keepChain(_: Buffer, socket: TLSSocket): void {
  if (chains.has(socket)) return;
  chains.set(socket, undefined);
  socket.prependOnceListener('secure', () => chains.set(socket, chainOf(socket)));
}

export function certificateOf(socket: TLSSocket): ClientCertificate | undefined {
  if (known.has(socket)) return known.get(socket);
  const chain = chains.get(socket) ?? chainOf(socket);
  const certificate =
    chain.length === 0
      ? undefined
      : { chain, fault: socket.authorized ? undefined : `its certificate is refused: ${socket.authorizationError}` };
  known.set(socket, certificate);
  return certificate;
}

/** Closing with unread bytes resets the connection, which can destroy the reply before the caller reads it. */
export const LINGER_TIME = 5000;

export const CALLER_LEFT: Failure = { code: 'CLIENT_CLOSED', cause: 'the caller went away' };

export function replyUnderWay(socket: Duplex): ServerResponse | undefined {
  return (socket as { _httpMessage?: ServerResponse | null })._httpMessage ?? undefined;
}
