import { Duplex, Readable } from 'node:stream';
import type { Clock, Timer } from '../../clock.ts';
import type { Exchange, RequestBody } from '../../gateway/exchange.ts';
import { IDEMPOTENT } from '../../gateway/exchange.ts';
import { type FailureCode, FailureError } from '../../gateway/failure.ts';
import { type Reply, refuse } from '../../gateway/reply.ts';
import { acceptanceOf } from '../../gateway/websocket/handshake.ts';
import { givingChunksAway } from '../../spare-chunks.ts';
import { messageOf } from '../../text.ts';
import { describeConnectionError } from '../tls.ts';
import type { Connection, ConnectionUser } from './connection.ts';
import { MOST_WAITING_REQUESTS, type Pool } from './pool.ts';
import { type ReplyHead, ReplyParser } from './reply-parser.ts';
import { requestHead } from './request-head.ts';

export interface CallSettings {
  readonly largestReplyHead: number;
  readonly clock: Clock;
}

const NO_BYTES = Buffer.alloc(0);

/** Sends the exchange's outgoing request. The result comes as soon as the reply's head does. */
export function callService(exchange: Exchange, pool: Pool, settings: CallSettings): Promise<Reply> {
  return new Promise((resolve) => new Call(exchange, pool, settings, resolve).start());
}

class Call implements ConnectionUser {
  private readonly exchange: Exchange;
  private readonly pool: Pool;
  private readonly settings: CallSettings;
  private readonly resolve: (reply: Reply) => void;
  private readonly head: string;
  private readonly method: string;
  private readonly body: RequestBody | undefined;
  private readonly parser: ReplyParser;
  private connection: Connection | undefined;
  private timer: Timer | undefined;
  /** The request's body, while it is being sent. */
  private upload: Readable | undefined;
  /** The reply's body, if it did not come whole with the head. */
  private download: Readable | undefined;
  /** Tells a WebSocket's writer that there is room again. */
  private onRoom: (() => void) | undefined;
  private wasSent = false;
  private hasHeardBack = false;
  private isOver = false;

  constructor(exchange: Exchange, pool: Pool, settings: CallSettings, resolve: (reply: Reply) => void) {
    const { outgoing } = exchange;
    this.exchange = exchange;
    this.pool = pool;
    this.settings = settings;
    this.resolve = resolve;
    const isUpgrade = exchange.request.protocol === 'websocket';
    this.head = requestHead(outgoing, pool.host, pool.proxy, isUpgrade);
    this.method = outgoing.method;
    this.body = isUpgrade || outgoing.body?.length === 0 ? undefined : outgoing.body;
    this.parser = new ReplyParser(outgoing.method === 'HEAD', settings.largestReplyHead, isUpgrade);
  }

  start(): void {
    this.exchange.onEnd(() => this.fail('CLIENT_CLOSED', 'the caller went away'));
    if (this.isOver) return;
    this.awaitService();
    this.acquire(false);
  }

  onConnected(connection: Connection): void {
    this.connection = connection;
    this.wasSent = true;
    if (this.body === undefined) connection.writeSoon(this.head);
    else {
      connection.write(this.head);
      this.sendBody(this.body, connection);
    }
  }

  onBytes(bytes: Buffer, length: number): void {
    const { parser } = this;
    this.hasHeardBack = true;
    let body: Buffer | undefined;
    try {
      if (this.connection === undefined) throw new Error('it came before the request');
      body = parser.feed(bytes, length);
      if (parser.head?.status === 101 && this.download === undefined) this.checkAcceptance(parser.head);
    } catch (error) {
      this.fail('SERVICE_REPLY_INVALID', `${this.pool.host.origin} sent a bad reply: ${messageOf(error)}`);
      return;
    }
    if (parser.head === undefined) return;

    if (this.download === undefined) {
      this.stopWaiting();
      // Most replies arrive in one piece, and need no stream.
      if (!parser.isComplete) this.download = parser.head.status === 101 ? this.openTunnel() : this.openDownload();
      this.resolve(toReply(parser.head, this.download ?? body ?? NO_BYTES));
    }
    const isFull = body !== undefined && this.download?.push(body) === false;
    if (parser.isComplete) this.complete(parser.head);
    else if (isFull) this.connection?.pause();
  }

  onDrain(): void {
    const { onRoom } = this;
    this.onRoom = undefined;
    onRoom?.();
    if (this.upload === undefined) return;
    this.stopWaiting();
    this.upload.resume();
  }

  onClosed(error: Error | undefined): void {
    const { connection, parser } = this;
    if (this.isOver) return;
    const { origin } = this.pool.host;
    if (error === undefined) parser.finish();
    if (parser.isComplete) this.complete(parser.head as ReplyHead);
    else if (!this.wasSent)
      this.fail(
        'SERVICE_UNREACHABLE',
        `${origin}: ${error === undefined ? 'the connection was closed' : describeConnectionError(error)}`,
      );
    // A service may close an idle connection just as we reuse it. We cannot tell whether it read the request first,
    // so we resend only one that is safe to repeat and still whole.
    else if (
      connection?.hasServed &&
      !this.hasHeardBack &&
      IDEMPOTENT.has(this.method) &&
      this.body?.replayable !== false
    ) {
      this.connection = undefined;
      this.wasSent = false;
      this.stopUpload();
      this.awaitService();
      this.acquire(true);
    } else
      this.fail(
        'SERVICE_CLOSED',
        `${origin} closed the connection early${error === undefined ? '' : `: ${describeConnectionError(error)}`}`,
      );
  }

  private acquire(mustBeNew: boolean): void {
    if (this.pool.acquire(this, mustBeNew)) return;
    this.fail(
      'SERVICE_BUSY',
      `${MOST_WAITING_REQUESTS} requests are waiting for a connection to ${this.pool.host.origin}`,
    );
  }

  /** The timeout runs while the service keeps us waiting, not while the caller does. */
  private sendBody(body: RequestBody, connection: Connection): void {
    this.stopWaiting();
    let upload: Readable;
    try {
      upload = body.open();
    } catch (error) {
      this.fail('INTERNAL_ERROR', messageOf(error));
      return;
    }
    this.upload = upload;
    let unsent = body.length;
    upload.on('data', (chunk: Buffer) => {
      if (this.upload !== upload || chunk.length === 0) return;
      if (unsent !== undefined) unsent -= chunk.length;
      if (unsent !== undefined && unsent < 0) return this.fail('INTERNAL_ERROR', 'the body is longer than its length');
      const hasRoom = unsent === undefined ? connection.writeChunk(chunk) : connection.write(chunk);
      if (unsent === 0) this.uploadEnded();
      else if (!hasRoom) {
        upload.pause();
        this.awaitService();
      }
    });
    upload.on('end', () => {
      if (this.upload !== upload) return;
      if (unsent !== undefined) return this.fail('INTERNAL_ERROR', 'the body is shorter than its length');
      connection.write('0\r\n\r\n');
      this.uploadEnded();
    });
    upload.on('error', (error) => {
      if (this.upload === upload)
        this.fail(error instanceof FailureError ? error.code : 'CLIENT_CLOSED', error.message);
    });
  }

  private uploadEnded(): void {
    this.upload = undefined;
    this.awaitService();
  }

  private stopUpload(): void {
    const { upload } = this;
    this.upload = undefined;
    upload?.destroy();
  }

  private openDownload(): Readable {
    const download = new Readable({
      read: () => this.connection?.resume(),
      destroy: (error, done) => {
        this.fail('CLIENT_CLOSED', 'the reply was abandoned');
        done(error);
      },
    });
    // The stream may fail before anyone reads it; the reader then finds the error in `errored`.
    return givingChunksAway(download).on('error', () => {});
  }

  /** A service that answers 101 to anything would otherwise give the caller a way to send it unchecked requests. */
  private checkAcceptance({ headers }: ReplyHead): void {
    const expected = acceptanceOf(this.exchange.outgoing.headers.get('sec-websocket-key') ?? '');
    if (headers.get('upgrade')?.toLowerCase() !== 'websocket' || headers.get('sec-websocket-accept') !== expected)
      throw new Error('it switches protocols without accepting the WebSocket');
  }

  private openTunnel(): Duplex {
    const tunnel = new Duplex({
      read: () => this.connection?.resume(),
      write: (chunk: Buffer, _, done) => {
        if (this.isOver || this.connection?.write(chunk) !== false) done();
        else this.onRoom = done;
      },
      final: (done) => {
        this.connection?.end();
        done();
      },
      destroy: (error, done) => {
        this.fail('CLIENT_CLOSED', 'the WebSocket was abandoned');
        done(error);
      },
    });
    return tunnel.on('error', () => {});
  }

  private awaitService(): void {
    if (this.parser.head !== undefined) return;
    const { clock } = this.settings;
    const timeout = this.exchange.outgoing.timeout as number;
    this.timer ??= clock.after(timeout, () =>
      this.fail('SERVICE_TIMEOUT', `${this.pool.host.origin} did not reply within ${timeout} ms`),
    );
  }

  private stopWaiting(): void {
    this.settings.clock.cancel(this.timer);
    this.timer = undefined;
  }

  private complete(head: ReplyHead): void {
    if (this.isOver) return;
    this.isOver = true;
    const connection = this.connection as Connection;
    this.connection = undefined;
    if (head.keepAlive && !this.parser.hasLeftovers && this.upload === undefined) {
      if (this.download !== undefined) connection.resume();
      this.pool.release(connection, idleTimeoutIn(head));
    } else connection.close();
    this.stopUpload();
    this.download?.push(null);
  }

  private fail(code: FailureCode, cause: string): void {
    if (this.isOver) return;
    this.isOver = true;
    this.stopWaiting();
    this.stopUpload();
    if (this.connection === undefined) this.pool.withdraw(this);
    else this.connection.close();
    if (this.download === undefined) this.resolve(refuse(code, cause));
    else this.download.destroy(new FailureError(code, cause));
  }
}

function toReply({ status, reason, headers, length, trailers }: ReplyHead, body: Buffer | Readable): Reply {
  return { status, reason, headers: headers.endToEnd(), body, length, failure: undefined, trailers };
}

/** Stops short of the service's `Keep-Alive: timeout=5`, so that we never write to a connection as it closes. */
function idleTimeoutIn({ headers }: ReplyHead): number {
  const hint = headers.get('keep-alive');
  const seconds = hint === undefined ? undefined : /timeout=(\d+)/i.exec(hint)?.[1];
  return seconds === undefined ? Infinity : Math.max(Number(seconds) * 1000 - 1000, Number(seconds) * 500);
}
