import type { ServerHttp2Stream } from 'node:http2';
import type { Readable } from 'node:stream';
import type { Timer } from '../../clock.ts';
import { checkHead, readTarget } from '../client-request.ts';
import { CALLER_LEFT, type callerOn, LINGER_TIME } from '../connection.ts';
import type { RequestBody } from '../exchange.ts';
import { Exchange } from '../exchange.ts';
import type { Failure } from '../failure.ts';
import { FAILURES, FailureError } from '../failure.ts';
import type { Gateway } from '../gateway.ts';
import { deadlineIn, forCaller, GRPC_TYPE, setGrpcStatus } from '../grpc.ts';
import { type HeaderList, isToken } from '../header-list.ts';
import type { Reply } from '../reply.ts';
import { discard, refuse, refuseAfter } from '../reply.ts';
import { bodyIn, fromHttp2, toHttp2, watchEnd } from './streams.ts';

/** Turns one stream into an `Exchange`, and its `Reply` into frames. */
export class Http2Visit {
  private readonly gateway: Gateway;
  private readonly stream: ServerHttp2Stream;
  private readonly exchange: Exchange;
  private failure: Failure | undefined;
  private status: number = FAILURES.CLIENT_CLOSED[0];
  private hasAnswered = false;
  private timer: Timer | undefined;

  constructor(
    gateway: Gateway,
    stream: ServerHttp2Stream,
    rawHeaders: readonly string[],
    caller: ReturnType<typeof callerOn>,
  ) {
    this.gateway = gateway;
    this.stream = stream;
    const { pseudo, headers } = fromHttp2(rawHeaders);
    const { ':method': method = '', ':path': path = '', ':authority': authority } = pseudo;
    // A Host that says otherwise becomes a second line, which is refused.
    if (authority !== undefined && authority.toLowerCase() !== headers.get('host')?.toLowerCase())
      headers.add('host', authority, 'host');
    const target = readTarget(path[0] === '/' ? path : '*', headers);
    this.failure = checkHead(method, path, target, headers, gateway.current.limits);
    if (!isToken(method) || method !== method.toUpperCase())
      this.failure = { code: 'REQUEST_INVALID', cause: 'the method is malformed' };

    const isGrpc = method === 'POST' && GRPC_TYPE.test(headers.get('content-type') ?? '');
    const body = stream.endAfterHeaders ? undefined : this.body(headers);
    this.exchange = new Exchange({
      method,
      ...target,
      headers,
      body,
      ...caller,
      protocol: isGrpc ? 'grpc' : undefined,
    });
    if (isGrpc)
      Object.assign(this.exchange.outgoing, { needsHttp2: true, deadline: deadlineIn(headers, gateway.clock.now()) });
  }

  start(onClosed: (wasAbandoned: boolean) => void): void {
    const { gateway, exchange, stream } = this;
    const failure = stream.closed ? CALLER_LEFT : this.failure;
    const startedAt = gateway.begin();
    stream
      .on('error', () => {})
      .once('close', () => {
        gateway.clock.cancel(this.timer);
        if (!this.hasAnswered) this.failure ??= CALLER_LEFT;
        gateway.finish(exchange, startedAt, this.status, this.failure);
        onClosed(!this.hasAnswered);
      });
    // Node keeps a closed stream until its data is read, which would keep the service busy.
    stream.once('aborted', () => process.nextTick(() => stream.destroy()));
    const outcome = failure === undefined ? gateway.handle(exchange) : refuse(failure.code, failure.cause);
    if (outcome instanceof Promise) void outcome.catch(refuseAfter).then((reply) => this.answer(reply));
    else this.answer(outcome);
  }

  private body(headers: HeaderList): RequestBody {
    const { stream } = this;
    const isWhole = watchEnd(stream);
    const length = headers.get('content-length');
    let isOpen = false;
    const open = (): Readable => {
      if (isOpen) throw new Error('the request body was already read');
      isOpen = true;
      if (headers.get('expect')?.toLowerCase() === '100-continue' && !stream.headersSent && !stream.closed)
        stream.additionalHeaders({ ':status': 100 });
      return bodyIn(stream, isWhole, () => new FailureError('CLIENT_CLOSED', 'the caller went away within its body'));
    };
    return { length: length === undefined ? undefined : Number(length), replayable: false, open };
  }

  private answer(reply: Reply): void {
    try {
      if (this.stream.closed || this.stream.destroyed) discard(reply);
      else this.write(forCaller(reply, this.exchange.request));
    } catch (error) {
      discard(reply);
      this.cut(refuseAfter(error).failure as Failure);
    }
  }

  private write(reply: Reply): void {
    const { stream, exchange } = this;
    const { body, failure, trailers } = reply;
    // Node sends no status past 599 over HTTP/2.
    const status = reply.status < 600 ? reply.status : FAILURES[failure?.code ?? 'SERVICE_REPLY_INVALID'][0];
    const isStream = !Buffer.isBuffer(body);
    const hasNoBody = exchange.request.method === 'HEAD' || status === 204 || status === 205 || status === 304;
    const length = hasNoBody || isStream || exchange.request.protocol === 'grpc' ? reply.length : body.length;
    const head = Object.assign(toHttp2(reply.headers), { ':status': status });
    if (length !== undefined && status !== 205) head['content-length'] = length;
    this.status = status;
    this.failure = failure;

    const hasTrailers = !hasNoBody && trailers !== undefined && (isStream || trailers.keys.length > 0);
    const endStream = hasNoBody || (!isStream && body.length === 0 && !hasTrailers);
    stream.respond(head, { endStream, waitForTrailers: hasTrailers });
    if (hasTrailers) stream.once('wantTrailers', () => stream.sendTrailers(toHttp2(trailers)));
    if (isStream && !endStream) this.pump(body, trailers);
    else {
      discard(reply);
      this.end(endStream ? undefined : (body as Buffer));
    }
  }

  private pump(body: Readable, trailers: HeaderList | undefined): void {
    const { stream, gateway, exchange } = this;
    stream.on('drain', () => {
      gateway.clock.cancel(this.timer);
      body.resume();
    });
    body.on('data', (chunk: Buffer) => {
      if (stream.writableEnded || stream.write(chunk)) return;
      body.pause();
      this.awaitReader();
    });
    body.on('end', () => this.end(undefined));
    body.on('error', (error) => {
      const { code, cause } = refuseAfter(error).failure as Failure;
      if (exchange.request.protocol !== 'grpc' || trailers === undefined) return this.cut({ code, cause });
      // A gRPC call has a place for its failure, even after it has begun.
      this.failure = { code, cause };
      setGrpcStatus(trailers, this.failure);
      this.end(undefined);
    });
    exchange.onEnd(() => body.destroy());
  }

  private end(last: Buffer | undefined): void {
    const { stream, gateway } = this;
    if (stream.closed || stream.destroyed) return;
    this.hasAnswered = true;
    if (!stream.writableEnded) stream.end(last);
    this.awaitReader();
    if (stream.readableEnded) return;
    // What the caller still sends is dropped, and it gets a little time to notice the reply.
    stream.removeAllListeners('data').resume();
    if (stream.endAfterHeaders) return;
    const linger = (): void => {
      gateway.clock.cancel(this.timer);
      if (!stream.destroyed) this.timer = gateway.clock.after(LINGER_TIME, () => stream.close());
    };
    if (stream.writableFinished) linger();
    else stream.once('finish', linger);
  }

  private awaitReader(): void {
    const { clock, current } = this.gateway;
    const seconds = current.limits.ResponseSendTimeout;
    clock.cancel(this.timer);
    this.timer = clock.after(seconds * 1000, () =>
      this.cut({ code: 'CLIENT_CLOSED', cause: `the caller read nothing for ${seconds} s` }),
    );
  }

  /** Ends a reply so that it cannot pass for a whole one. It is our reset, so it is not held against the caller. */
  private cut(failure: Failure): void {
    this.failure = failure;
    this.hasAnswered = true;
    this.stream.destroy(new Error(failure.code));
  }
}
