import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import type { Timer } from '../../clock.ts';
import { checkHead, readTarget } from '../client-request.ts';
import { Exchange, type RequestBody } from '../exchange.ts';
import { FAILURES, type Failure, FailureError } from '../failure.ts';
import type { Gateway } from '../gateway.ts';
import { HeaderList } from '../header-list.ts';
import { discard, type Reply, refuse, refuseAfter } from '../reply.ts';

/** Closing with unread bytes resets the connection, which can destroy the reply before the caller reads it. */
export const LINGER_TIME = 5000;
const LARGEST_SKIPPED_BODY = 64 * 1024;
const MOST_PIPELINED_REQUESTS = 128;
const CALLER_LEFT: Failure = { code: 'CLIENT_CLOSED', cause: 'the caller went away' };

const pipelined = new WeakMap<Socket, number>();

export interface VisitOptions {
  /** The caller waits for `100 Continue` before it sends its body. */
  readonly expectsContinue?: boolean;
  /** Takes a request that no route matches. */
  readonly fallThrough?: (() => void) | undefined;
}

/** Serves one request of `node:http`. */
export function visit(
  gateway: Gateway,
  incoming: IncomingMessage,
  response: ServerResponse,
  options: VisitOptions,
): void {
  if (response.socket !== null) {
    new Visit(gateway, incoming, response, options).start();
    return;
  }
  // A pipelined request waits for its turn: until then, Node would not tell us if its caller left.
  const { socket } = incoming;
  const count = (change: number): number => {
    const waiting = (pipelined.get(socket) ?? 0) + change;
    pipelined.set(socket, waiting);
    return waiting;
  };
  if (count(1) > MOST_PIPELINED_REQUESTS) socket.destroy();
  response.once('socket', () => {
    count(-1);
    // Node is still handing the socket over.
    process.nextTick(() => new Visit(gateway, incoming, response, options).start());
  });
}

/** Turns Node's request into an `Exchange`, and its `Reply` into Node's response. */
class Visit {
  private readonly gateway: Gateway;
  private readonly incoming: IncomingMessage;
  private readonly response: ServerResponse;
  private readonly options: VisitOptions;
  private readonly exchange: Exchange;
  private failure: Failure | undefined;
  private timer: Timer | undefined;

  constructor(gateway: Gateway, incoming: IncomingMessage, response: ServerResponse, options: VisitOptions) {
    this.gateway = gateway;
    this.incoming = incoming;
    this.response = response;
    this.options = options;

    const { socket, method = '', url = '' } = incoming;
    const headers = new HeaderList(incoming.rawHeaders);
    const target = readTarget(url, headers);
    const coding = headers.get('transfer-encoding');
    const length = coding === undefined ? headers.get('content-length') : undefined;
    this.failure = checkHead(method, url, target, headers, gateway.current.limits) ?? checkCoding(coding, incoming);
    this.exchange = new Exchange({
      method,
      scheme: (socket as TLSSocket).encrypted ? 'https' : 'http',
      host: target.host,
      path: target.path,
      query: target.query,
      headers,
      body: coding === undefined && length === undefined ? undefined : this.body(length),
      peer: socket.remoteAddress?.replace(/^::ffff:(?=\d+\.)/, '') ?? '',
      port: socket.localPort ?? 0,
    });
  }

  start(): void {
    const { gateway, exchange, response, failure } = this;
    if (this.incoming.socket.destroyed) return;
    const startedAt = gateway.begin();
    response.on('close', () => {
      gateway.clock.cancel(this.timer);
      if (!response.writableFinished) this.failure ??= CALLER_LEFT;
      gateway.finish(
        exchange,
        startedAt,
        response.headersSent ? response.statusCode : FAILURES.CLIENT_CLOSED[0],
        this.failure,
      );
    });

    const outcome =
      failure === undefined
        ? gateway.handle(exchange, this.options.fallThrough !== undefined)
        : refuse(failure.code, failure.cause);
    if (outcome instanceof Promise) {
      outcome.then(
        (reply) => this.answer(reply),
        (error) => this.answer(refuseAfter(error)),
      );
    } else if (this.options.fallThrough !== undefined && failure === undefined && exchange.route === undefined)
      this.options.fallThrough();
    else this.answer(outcome);
  }

  private body(length: string | undefined): RequestBody {
    const open = (): Readable => {
      if (this.incoming.readableDidRead)
        throw new Error('the request body was already read: mount the gateway before any body parser');
      if (this.options.expectsContinue) this.response.writeContinue();
      return this.incoming;
    };
    return { length: length === undefined ? undefined : Number(length), replayable: false, open };
  }

  private answer(reply: Reply): void {
    if (this.exchange.ended) {
      discard(reply);
      return;
    }
    try {
      this.write(reply);
    } catch (error) {
      discard(reply);
      this.cut(refuseAfter(error).failure as Failure);
    }
  }

  private write(reply: Reply): void {
    const { response, exchange } = this;
    const { status, body, failure } = reply;
    const isStream = !Buffer.isBuffer(body);
    if (isStream && body.errored) {
      const { code, cause } = failureOf(body.errored);
      this.write(refuse(code, cause));
      return;
    }
    this.failure = failure;

    const hasNoBody = exchange.request.method === 'HEAD' || status === 204 || status === 304;
    const length = hasNoBody || isStream ? reply.length : body.length;
    const { lines } = reply.headers;
    if (this.gateway.draining || this.mustClose()) response.shouldKeepAlive = false;
    // It goes last: Node re-encodes a Content-Disposition that comes after it.
    response.writeHead(
      status,
      reply.reason,
      length === undefined ? lines : [...lines, 'Content-Length', String(length)],
    );

    if (isStream && !hasNoBody) this.pump(body);
    else {
      discard(reply);
      this.end(hasNoBody ? undefined : (body as Buffer));
    }
  }

  /** A small unread body is skipped to keep the connection. A large or unending one is not worth it. */
  private mustClose(): boolean {
    if (this.failure === undefined) return false;
    const { body } = this.exchange.request;
    const { code } = this.failure;
    return (
      code === 'REQUEST_INVALID' ||
      code === 'REQUEST_TIMEOUT' ||
      (body !== undefined && !this.incoming.complete && (body.length ?? Infinity) > LARGEST_SKIPPED_BODY)
    );
  }

  private pump(body: Readable): void {
    const { response, gateway } = this;
    // The head of an event stream must not wait for the first event. `flushHeaders` would write it as UTF-8.
    if (body.readableLength === 0) response.write('', 'latin1');
    response.on('drain', () => {
      gateway.clock.cancel(this.timer);
      body.resume();
    });
    body.on('data', (chunk: Buffer) => {
      if (response.write(chunk)) return;
      body.pause();
      this.awaitReader();
    });
    body.on('end', () => this.end(undefined));
    body.on('error', (error) => this.cut(failureOf(error)));
    this.exchange.onEnd(() => body.destroy());
  }

  private end(last: Buffer | undefined): void {
    const { response, incoming, gateway } = this;
    if (this.exchange.request.body === undefined || incoming.complete || this.failure?.code === 'REQUEST_TIMEOUT') {
      response.end(last);
      if (response.writableLength > 0) this.awaitReader();
      return;
    }

    // The caller is still sending. It gets the whole reply now, and a little time to notice.
    const holdsOpen = !response.shouldKeepAlive && !response.chunkedEncoding && last !== undefined;
    if (holdsOpen) response.write(last);
    else response.end(last);
    const lingering = gateway.clock.after(LINGER_TIME, () => incoming.socket.destroy());
    incoming.once('end', () => {
      gateway.clock.cancel(lingering);
      if (holdsOpen) response.end();
    });
    incoming.resume();
  }

  private awaitReader(): void {
    const { clock, current } = this.gateway;
    const seconds = current.limits.ResponseSendTimeout;
    clock.cancel(this.timer);
    this.timer = clock.after(seconds * 1000, () =>
      this.cut({ code: 'CLIENT_CLOSED', cause: `the caller read nothing for ${seconds} s` }),
    );
  }

  /** Ends a reply that has begun so that it cannot pass for a whole one. */
  private cut(failure: Failure): void {
    if (this.exchange.ended) return;
    this.failure = failure;
    const { socket } = this.incoming;
    // To an HTTP/1.0 caller an orderly close is the end of the body; only a reset tells it otherwise.
    const isPlainTcp = this.exchange.request.scheme === 'http' && socket.remotePort !== undefined;
    if (this.incoming.httpVersionMinor === 0 && isPlainTcp && !socket.destroyed) socket.resetAndDestroy();
    else socket.destroy();
  }
}

function checkCoding(coding: string | undefined, { httpVersion }: IncomingMessage): Failure | undefined {
  if (coding === undefined || (coding.toLowerCase() === 'chunked' && httpVersion === '1.1')) return undefined;
  return { code: 'REQUEST_INVALID', cause: 'the Transfer-Encoding is not plain chunked' };
}

function failureOf(error: Error): Failure {
  return error instanceof FailureError ? error : { code: 'INTERNAL_ERROR', cause: error.message };
}
