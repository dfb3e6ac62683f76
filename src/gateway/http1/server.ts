import { createServer, type Server, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { LINGER_TIME, replyUnderWay } from '../connection.ts';
import type { FailureCode } from '../failure.ts';
import type { Gateway } from '../gateway.ts';
import { refuse } from '../reply.ts';
import { IncomingRequest, visitUpgrade } from '../websocket/upgrade.ts';
import { visit } from './node-request.ts';
import { PLAIN, type VisitOptions } from './visit.ts';

const EXPECTING: VisitOptions = { expectsContinue: true };

const PARSER_FAILURES: Readonly<Record<string, FailureCode>> = {
  HPE_HEADER_OVERFLOW: 'HEADERS_TOO_LARGE',
  HPE_CHUNK_EXTENSIONS_OVERFLOW: 'BODY_TOO_LARGE',
  ERR_HTTP_REQUEST_TIMEOUT: 'REQUEST_TIMEOUT',
};

export function createHttp1Server(gateway: Gateway): Server {
  // A body may take as long as it keeps moving, so Node's limit on a whole request is off.
  const server = createServer({
    IncomingMessage: IncomingRequest,
    requestTimeout: 0,
    connectionsCheckingInterval: 1000,
    insecureHTTPParser: false,
    keepAlive: true,
    keepAliveInitialDelay: 60_000,
  });
  // Past a count of its own, Node drops headers without a word. We count them, and refuse.
  server.maxHeadersCount = 0;
  applyLimits(server, gateway);
  server.on('request', (incoming, response) => visit(gateway, incoming, response, PLAIN));
  server.on('checkContinue', (incoming, response) => visit(gateway, incoming, response, EXPECTING));
  server.on('upgrade', (incoming, socket, early) => visitUpgrade(gateway, incoming, socket, early));
  server.on('connect', (_, socket) =>
    refuseOnSocket(gateway, socket.on('error', () => {}).resume(), 'REQUEST_INVALID', 'CONNECT is not served'),
  );
  server.on('clientError', ({ code = '' }: NodeJS.ErrnoException, socket) => {
    const failure =
      PARSER_FAILURES[code] ??
      (code.startsWith('HPE_') && code !== 'HPE_INVALID_EOF_STATE' ? 'REQUEST_INVALID' : undefined);
    if (failure === undefined) socket.destroy();
    else refuseOnSocket(gateway, socket, failure, code);
  });
  return server;
}

export function applyLimits(server: Server, { current: { limits } }: Gateway): void {
  server.headersTimeout = limits.RequestHeadersTimeout * 1000;
  server.keepAliveTimeout = limits.KeepAliveTimeout * 1000;
  // Node cannot tell a long request line from long headers, so it gets slack and `checkHead` applies the limit.
  Object.assign(server, { maxHeaderSize: 2 * limits.MaxRequestHeadersTotalSize });
}

/** Answers what never became a request, or broke off inside its body. */
export function refuseOnSocket(gateway: Gateway, socket: Duplex, code: FailureCode, cause: string): void {
  if (socket.writableEnded) return;
  const underWay = replyUnderWay(socket);
  if (!socket.writable || underWay?.headersSent) {
    socket.destroy();
    return;
  }
  const { status, headers, body, length } = refuse(code, cause);
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\nContent-Type: ${headers.get('content-type')}\r\nContent-Length: ${length}\r\n\r\n`;
  socket.end(head + body.toString());
  if (!underWay && gateway.logsAccess)
    gateway.log.info({ status, address: (socket as Socket).remoteAddress, code, cause }, 'Unreadable request');
  // A request under way holds a service, and one that timed out could yet be completed: neither may linger.
  if (underWay || code === 'REQUEST_TIMEOUT') socket.once('finish', () => socket.destroy());
  gateway.clock.after(LINGER_TIME, () => socket.destroy());
}
