import type { ClientHttp2Stream, OutgoingHttpHeaders } from 'node:http2';
import type { Readable } from 'node:stream';
import type { Timer } from '../../clock.ts';
import type { Exchange, RequestBody } from '../../gateway/exchange.ts';
import type { FailureCode } from '../../gateway/failure.ts';
import { FailureError } from '../../gateway/failure.ts';
import { grpcTimeoutOf } from '../../gateway/grpc.ts';
import { HeaderList, isHeaderValue, isToken } from '../../gateway/header-list.ts';
import { bodyIn, cancel, fromHttp2, http2, toHttp2, watchEnd } from '../../gateway/http2/streams.ts';
import type { Reply } from '../../gateway/reply.ts';
import { refuse } from '../../gateway/reply.ts';
import type { Next, Outcome } from '../../gateway/step.ts';
import { messageOf } from '../../text.ts';
import type { CallSettings } from '../http1/call.ts';
import type { Pool } from '../http1/pool.ts';
import { TARGET } from '../http1/request-head.ts';
import { describeConnectionError } from '../tls.ts';
import { addTrailers } from '../trailers.ts';
import { ONLY_HTTP1 } from './dial.ts';
import type { Channel, Lease } from './pool.ts';

const REFUSED_STREAM = 7;
const MOST_RESENDS = 3;
/** So much of a body is remembered, in case the service turns the stream away unread. */
const LARGEST_RESENT_BODY = 64 * 1024;

/** Sends the exchange's outgoing request. `overHttp1` takes it, where it is given and the service speaks nothing else. */
export function callOverHttp2(
  exchange: Exchange,
  pool: Pool,
  settings: CallSettings,
  overHttp1: Next | undefined,
  insists: boolean,
): Promise<Reply> {
  return new Promise((resolve) => new Http2Call(exchange, pool, settings, resolve).start(overHttp1, insists));
}

class Http2Call {
  private readonly exchange: Exchange;
  private readonly pool: Pool;
  private readonly settings: CallSettings;
  private readonly resolve: (reply: Outcome) => void;
  private readonly head: OutgoingHttpHeaders;
  private readonly body: RequestBody | undefined;
  private stream: ClientHttp2Stream | undefined;
  private upload: Readable | undefined;
  private download: Readable | undefined;
  /** What has been sent of the body, while that is all of it so far. */
  private sent: Buffer[] | undefined = [];
  private sentSize = 0;
  private resends = 0;
  private timer: Timer | undefined;
  private deadlineTimer: Timer | undefined;
  private hasReplied = false;
  private isOver = false;

  constructor(exchange: Exchange, pool: Pool, settings: CallSettings, resolve: (reply: Outcome) => void) {
    const { method, target, headers, body } = exchange.outgoing;
    if (!isToken(method) || !TARGET.test(target)) throw new Error('the method or target for the service is malformed');
    this.exchange = exchange;
    this.pool = pool;
    this.settings = settings;
    this.resolve = resolve;
    this.body = body?.length === 0 ? undefined : body;
    const { secure, authority } = pool.host;
    this.head = Object.assign(toHttp2(headers), {
      ':method': method,
      ':path': target,
      ':scheme': secure ? 'https' : 'http',
      ':authority': headers.get('host') ?? authority,
      te: 'trailers',
    });
    const length = body === undefined && /^(POST|PUT|PATCH)$/.test(method) ? 0 : body?.length;
    if (length !== undefined) this.head['content-length'] = length;
  }

  start(overHttp1: Next | undefined, insists: boolean): void {
    const { exchange, settings } = this;
    const { deadline } = exchange.outgoing;
    exchange.onEnd(() => this.fail('CLIENT_CLOSED', 'the caller went away'));
    if (this.isOver) return;
    if (deadline !== undefined)
      this.deadlineTimer = settings.clock.after(deadline - settings.clock.now(), () =>
        this.fail('DEADLINE_PASSED', "the caller's grpc-timeout ran out"),
      );
    this.awaitService();
    void this.connect(overHttp1, insists);
  }

  private async connect(overHttp1: Next | undefined, insists: boolean): Promise<void> {
    const { http2: channels, host } = this.pool;
    let lease: Lease;
    try {
      lease = await channels.acquire(this.settings.largestReplyHead, insists);
    } catch (error) {
      // Once the body has been opened, the request can no longer go to another host.
      return this.fail(
        this.upload === undefined ? 'SERVICE_UNREACHABLE' : 'SERVICE_CLOSED',
        `${host.origin}: ${describeConnectionError(error as Error)}`,
      );
    }
    if (lease === 'busy') return this.fail('SERVICE_BUSY', `too many requests are waiting for ${host.origin}`);
    if (lease === ONLY_HTTP1) {
      if (overHttp1 === undefined || this.isOver)
        return this.fail('PROTOCOL_REFUSED', `${host.origin} does not speak HTTP/2`);
      this.conclude();
      return this.resolve((async () => overHttp1(this.exchange))());
    }
    try {
      if (this.isOver) channels.release(lease);
      else this.send(lease);
    } catch (error) {
      channels.release(lease);
      if (lease.session.closed || lease.session.destroyed) this.resend('it was closing the connection');
      else this.fail('INTERNAL_ERROR', messageOf(error));
    }
  }

  private send(channel: Channel): void {
    const { head, body, settings, pool } = this;
    const { deadline } = this.exchange.outgoing;
    if (deadline !== undefined) head['grpc-timeout'] = grpcTimeoutOf(Math.max(1, deadline - settings.clock.now()));
    const stream = channel.session.request(head, { endStream: body === undefined });
    this.stream = stream;
    const isWhole = watchEnd(stream);
    let error: Error | undefined;
    const why = (): string =>
      `${pool.host.origin} broke off the stream${error === undefined ? '' : `: ${describeConnectionError(error)}`}`;

    stream.on('error', (given) => {
      error = given;
    });
    stream.once('response', (_headers: unknown, flags: number, rawHeaders?: string[]) =>
      this.receive(stream, flags, rawHeaders as string[], isWhole, why),
    );
    stream.once('close', () => {
      pool.http2.release(channel);
      if (this.hasReplied) this.conclude();
      else if (stream.rstCode === REFUSED_STREAM || channel.lastStream < (stream.id ?? Infinity))
        this.resend('it refused the stream');
      else this.fail('SERVICE_CLOSED', why());
    });
    // Node keeps a stream that was reset until its data is read.
    stream.once('aborted', () => this.hasReplied || stream.resume());
    if (body !== undefined) this.sendBody(body, stream);
  }

  /** The service has said that it did not act on the request, so any method may be sent again. */
  private resend(why: string): void {
    if (this.isOver) return;
    this.stream = undefined;
    this.upload?.pause();
    if (this.sent === undefined || ++this.resends > MOST_RESENDS)
      this.fail('SERVICE_CLOSED', `${this.pool.host.origin}: ${why}`);
    else {
      this.awaitService();
      void this.connect(undefined, true);
    }
  }

  /** The timeout runs while the service keeps us waiting, not while the caller does. */
  private sendBody(body: RequestBody, stream: ClientHttp2Stream): void {
    this.stopWaiting();
    stream.on('drain', () => {
      if (this.upload?.readableEnded) return;
      this.stopWaiting();
      this.upload?.resume();
    });
    for (const chunk of this.sent ?? []) stream.write(chunk);
    const end = (): void => {
      if (this.stream?.writable) this.stream.end();
      this.awaitService();
    };
    if (this.upload !== undefined) {
      if (this.upload.readableEnded) end();
      else this.upload.resume();
      return;
    }

    try {
      this.upload = body.open();
    } catch (error) {
      this.fail('INTERNAL_ERROR', messageOf(error));
      return;
    }
    const { upload } = this;
    upload.on('data', (chunk: Buffer) => {
      this.sentSize += chunk.length;
      if (this.sentSize > LARGEST_RESENT_BODY) this.sent = undefined;
      this.sent?.push(chunk);
      if (this.stream?.writable && this.stream.write(chunk)) return;
      upload.pause();
      this.awaitService();
    });
    upload
      .on('end', end)
      .on('error', (error) => this.fail(error instanceof FailureError ? error.code : 'CLIENT_CLOSED', error.message));
  }

  private receive(
    stream: ClientHttp2Stream,
    flags: number,
    rawHeaders: readonly string[],
    isWhole: () => boolean,
    why: () => string,
  ): void {
    if (this.isOver) return;
    this.stopWaiting();
    const { pseudo, headers } = fromHttp2(rawHeaders);
    const status = Number(pseudo[':status']);
    if (!(status >= 200) || !areSound(headers)) {
      this.fail('SERVICE_REPLY_INVALID', `${this.pool.host.origin} sent a bad status or header`);
      return;
    }
    this.hasReplied = true;
    this.sent = undefined;
    const written = status === 204 ? undefined : headers.get('content-length');
    const trailers = new HeaderList([], []);
    if (flags & http2().constants.NGHTTP2_FLAG_END_STREAM) stream.resume();
    else {
      const download = bodyIn(stream, isWhole, () => new FailureError('SERVICE_CLOSED', why()));
      this.download = download.on(
        'close',
        () => download.readableEnded || this.fail('CLIENT_CLOSED', 'the reply was abandoned'),
      );
      stream.once('trailers', (_headers: unknown, _flags: number, raw?: string[]) => {
        const sent = fromHttp2(raw as string[]).headers;
        if (areSound(sent)) addTrailers(trailers, sent);
        else this.fail('SERVICE_REPLY_INVALID', `${this.pool.host.origin} sent a bad trailer`);
      });
    }
    const length = written === undefined ? undefined : Number(written);
    this.resolve({
      status,
      reason: undefined,
      headers: headers.endToEnd(),
      body: this.download ?? Buffer.alloc(0),
      length,
      failure: undefined,
      trailers,
    });
  }

  private awaitService(): void {
    if (this.hasReplied || this.isOver) return;
    const timeout = this.exchange.outgoing.timeout as number;
    this.timer ??= this.settings.clock.after(timeout, () =>
      this.fail('SERVICE_TIMEOUT', `${this.pool.host.origin} did not reply within ${timeout} ms`),
    );
  }

  private stopWaiting(): void {
    this.settings.clock.cancel(this.timer);
    this.timer = undefined;
  }

  private conclude(): void {
    this.isOver = true;
    this.stopWaiting();
    this.settings.clock.cancel(this.deadlineTimer);
    this.upload?.destroy();
  }

  private fail(code: FailureCode, cause: string): void {
    if (this.isOver) return;
    this.conclude();
    if (this.hasReplied) this.download?.destroy(new FailureError(code, cause));
    else this.resolve(refuse(code, cause));
    const { stream } = this;
    // One that both sides have ended needs no reset.
    if (stream !== undefined && !stream.closed && !(stream.readableEnded && stream.writableFinished)) cancel(stream);
    else stream?.resume();
  }
}

/** HTTP/1.1 could not carry everything that HTTP/2 can. */
function areSound({ keys, lines }: HeaderList): boolean {
  return keys.every((key, index) => isToken(key) && isHeaderValue(lines[2 * index + 1] as string));
}
