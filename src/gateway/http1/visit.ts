import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import type { Timer } from '../../clock.ts';
import { giveBack } from '../../spare-chunks.ts';
import { bodyOf } from '../bodies.ts';
import { checkHead, readTarget } from '../client-request.ts';
import type { FarEnd } from '../connection.ts';
import { CALLER_LEFT, LINGER_TIME } from '../connection.ts';
import { Exchange, type RequestBody } from '../exchange.ts';
import { FAILURES, type Failure } from '../failure.ts';
import type { Gateway } from '../gateway.ts';
import { forCaller } from '../grpc.ts';
import type { HeaderList } from '../header-list.ts';
import { discard, type Reply, refuse, refuseAfter } from '../reply.ts';
import { checkHandshake } from '../websocket/handshake.ts';

const LARGEST_SKIPPED_BODY = 64 * 1024;

export interface VisitOptions {
  /** The caller waits for `100 Continue` before it sends its body. */
  readonly expectsContinue?: boolean;
  /** Takes a request that no route matches. */
  readonly fallThrough?: (() => void) | undefined;
  /** The request is a WebSocket's handshake, and this takes over the connection if the service accepts. */
  readonly switchProtocols?: (reply: Reply, exchange: Exchange) => void;
}

export const PLAIN: VisitOptions = {};

/** A request as either reader gives it: Node's with a stream, and the fast lane's with its whole body. */
export interface Arrival {
  readonly method: string;
  readonly url: string;
  readonly version: string;
  readonly headers: HeaderList;
  readonly socket: Socket;
  readonly farEnd: FarEnd;
  readonly body: Buffer | undefined;
  readonly stream: IncomingMessage | undefined;
}

/** What is used of Node's `ServerResponse`. */
export interface Outgoing
  extends Pick<
    ServerResponse,
    'shouldKeepAlive' | 'statusCode' | 'headersSent' | 'chunkedEncoding' | 'writableFinished' | 'writableLength'
  > {
  /** The fast lane writes a reply's end later, and says `stall` if the caller has no room for it. */
  on(event: 'close' | 'drain' | 'stall', listener: () => void): unknown;
  writeHead(status: number, reason: string | undefined, lines: string[]): unknown;
  addTrailers(trailers: readonly [string, string][]): void;
  write(chunk: Buffer | '', encoding: 'latin1'): boolean;
  end(last?: Buffer): unknown;
}

/** Turns a request into an `Exchange`, and writes its `Reply`. */
export class Visit {
  private readonly gateway: Gateway;
  private readonly incoming: Arrival;
  private readonly response: Outgoing;
  private readonly options: VisitOptions;
  private readonly exchange: Exchange;
  private failure: Failure | undefined;
  private timer: Timer | undefined;
  private hasSwitched = false;

  constructor(gateway: Gateway, incoming: Arrival, response: Outgoing, options: VisitOptions) {
    this.gateway = gateway;
    this.incoming = incoming;
    this.response = response;
    this.options = options;

    const { method, url, headers } = incoming;
    const target = readTarget(url, headers);
    const coding = headers.get('transfer-encoding');
    const length = coding === undefined ? headers.get('content-length') : undefined;
    this.failure =
      checkHead(method, url, target, headers, gateway.current.limits, incoming.stream === undefined) ??
      checkCoding(coding, incoming.version);
    const isUpgrade = options.switchProtocols !== undefined;
    if (isUpgrade) this.failure ??= checkHandshake(incoming.stream as IncomingMessage, headers, gateway);
    const { scheme, peer, port, certificate } = incoming.farEnd;
    this.exchange = new Exchange({
      method,
      scheme,
      host: target.host,
      path: target.path,
      query: target.query,
      headers,
      body: isUpgrade || (coding === undefined && length === undefined) ? undefined : this.body(length),
      peer,
      port,
      certificate,
      protocol: isUpgrade ? 'websocket' : undefined,
    });
  }

  start(): void {
    const { gateway, exchange, response, failure } = this;
    if (this.incoming.socket.destroyed) return;
    const startedAt = gateway.begin();
    response.on('close', () => {
      gateway.clock.cancel(this.timer);
      if (!response.writableFinished && !this.hasSwitched) this.failure ??= CALLER_LEFT;
      gateway.finish(
        exchange,
        startedAt,
        this.hasSwitched ? 101 : response.headersSent ? response.statusCode : FAILURES.CLIENT_CLOSED[0],
        this.failure,
      );
    });

    if (exchange.request.protocol === 'websocket') {
      gateway.webSockets++;
      exchange.onEnd(() => gateway.webSockets--);
    }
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
      const { stream, body } = this.incoming;
      if (stream === undefined) return bodyOf(body as Buffer).open();
      if (stream.readableDidRead)
        throw new Error('the request body was already read: mount the gateway before any body parser');
      if (this.options.expectsContinue) (this.response as ServerResponse).writeContinue();
      return stream;
    };
    return { length: length === undefined ? undefined : Number(length), replayable: false, open };
  }

  private answer(reply: Reply): void {
    if (this.exchange.ended) {
      discard(reply);
      return;
    }
    try {
      if (reply.status === 101) {
        this.options.switchProtocols?.(reply, this.exchange);
        this.hasSwitched = true;
      } else this.write(forCaller(reply, this.exchange.request));
    } catch (error) {
      discard(reply);
      this.cut(refuseAfter(error).failure as Failure);
    }
  }

  private write(reply: Reply): void {
    const { response, exchange } = this;
    const { status, body, failure } = reply;
    const isStream = !Buffer.isBuffer(body);
    this.failure = failure;

    const hasNoBody = exchange.request.method === 'HEAD' || status === 204 || status === 304;
    // Only a chunked reply can have trailers. A caller that asks for them gets one in place of the length.
    const { trailers } = reply;
    const isChunked =
      trailers !== undefined && !hasNoBody && (isStream ? this.takesTrailers() : trailers.keys.length > 0);
    const length = isChunked ? undefined : hasNoBody || isStream ? reply.length : body.length;
    const { lines } = reply.headers;
    if (this.gateway.draining || this.mustClose()) response.shouldKeepAlive = false;
    // It goes last: Node re-encodes a Content-Disposition that comes after it.
    response.writeHead(
      status,
      reply.reason,
      length === undefined ? lines : lines.concat('Content-Length', `${length}`),
    );

    if (isStream && !hasNoBody) this.pump(body, trailers);
    else {
      discard(reply);
      if (isChunked) this.addTrailers(trailers);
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
      (body !== undefined &&
        this.incoming.stream?.complete === false &&
        (body.length ?? Infinity) > LARGEST_SKIPPED_BODY)
    );
  }

  private takesTrailers(): boolean {
    return this.incoming.version === '1.1' && /\btrailers\b/i.test(this.exchange.request.headers.get('te') ?? '');
  }

  private addTrailers({ keys, lines }: HeaderList): void {
    if (keys.length > 0)
      this.response.addTrailers(keys.map((_, index) => lines.slice(2 * index, 2 * index + 2) as [string, string]));
  }

  private pump(body: Readable, trailers: HeaderList | undefined): void {
    const { response, gateway } = this;
    // The head of an event stream must not wait for the first event. `flushHeaders` would write it as UTF-8.
    if (body.readableLength === 0) response.write('', 'latin1');
    const isOnlyReader = !body.readableDidRead;
    response.on('drain', () => {
      gateway.clock.cancel(this.timer);
      body.resume();
    });
    body.on('data', (chunk: Buffer) => {
      const hasRoom = response.write(chunk, 'latin1');
      if (isOnlyReader && response.writableLength === 0) giveBack(chunk, body);
      if (hasRoom) return;
      body.pause();
      this.awaitReader();
    });
    body.on('end', () => {
      if (trailers !== undefined) this.addTrailers(trailers);
      this.end(undefined);
    });
    body.on('error', (error) => this.cut(refuseAfter(error).failure as Failure));
    this.exchange.onEnd(() => body.destroy());
  }

  private end(last: Buffer | undefined): void {
    const { response, gateway } = this;
    const { stream: incoming } = this.incoming;
    if (
      this.exchange.request.body === undefined ||
      incoming?.complete !== false ||
      this.failure?.code === 'REQUEST_TIMEOUT'
    ) {
      if (incoming === undefined) response.on('stall', () => this.awaitReader());
      response.end(last);
      if (!this.exchange.ended && response.writableLength > 0) this.awaitReader();
      return;
    }

    // The caller is still sending. It gets the whole reply now, and a little time to notice.
    const holdsOpen = !response.shouldKeepAlive && !response.chunkedEncoding && last !== undefined;
    if (holdsOpen) response.write(last, 'latin1');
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
    if (this.incoming.version !== '1.1' && isPlainTcp && !socket.destroyed) socket.resetAndDestroy();
    else socket.destroy();
  }
}

function checkCoding(coding: string | undefined, version: string): Failure | undefined {
  if (coding === undefined || (coding.toLowerCase() === 'chunked' && version === '1.1')) return undefined;
  return { code: 'REQUEST_INVALID', cause: 'the Transfer-Encoding is not plain chunked' };
}
