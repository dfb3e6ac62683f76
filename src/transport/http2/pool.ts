import type { ClientHttp2Session } from 'node:http2';
import type { Dialling } from '../http1/connection.ts';
import type { PoolSettings } from '../http1/pool.ts';
import { MOST_WAITING_REQUESTS } from '../http1/pool.ts';
import { dialHttp2, ONLY_HTTP1 } from './dial.ts';

/** One connection, and the streams that we have on it. */
export interface Channel {
  readonly session: ClientHttp2Session;
  readonly retiresAt: number;
  streams: number;
  idleSince: number;
  /** After GOAWAY: the last stream that the service has taken. */
  lastStream: number;
}

export type Lease = Channel | typeof ONLY_HTTP1 | 'busy';

const MOST_STREAMS = 250;
/** How long a host that spoke no HTTP/2 is taken at its word. */
const HTTP1_MEMORY = 60_000;

/** The HTTP/2 connections to one host. */
export class Http2Pool {
  private channels: Channel[] = [];
  private dial: Promise<void> | undefined;
  private waiting = 0;
  private onlyHttp1Until = 0;
  private readonly dialling: Dialling;
  private readonly settings: PoolSettings;

  constructor(dialling: Dialling, settings: PoolSettings) {
    this.dialling = dialling;
    this.settings = settings;
  }

  get isUnused(): boolean {
    return this.channels.length === 0 && this.dial === undefined && this.dialling.clock.now() >= this.onlyHttp1Until;
  }

  /** Takes a stream's place on a channel, which `release` gives back. `insists` asks again of a host that spoke only HTTP/1. */
  acquire(largestHead: number, insists: boolean, dialsLeft = 100): Lease | Promise<Lease> {
    const now = this.dialling.clock.now();
    let quietest: Channel | undefined;
    let usable = 0;
    for (const channel of this.channels) {
      const { session } = channel;
      if (session.closed || session.destroyed || now > channel.retiresAt) continue;
      if (channel.streams < Math.min(session.remoteSettings.maxConcurrentStreams ?? MOST_STREAMS, MOST_STREAMS))
        return hold(channel);
      usable++;
      if (channel.streams < (quietest?.streams ?? Infinity)) quietest = channel;
    }
    // At the limit, the library queues the stream until another ends.
    if (quietest !== undefined && usable >= this.settings.mostConnections)
      return quietest.streams < MOST_WAITING_REQUESTS ? hold(quietest) : 'busy';
    if (now < this.onlyHttp1Until && !insists) return ONLY_HTTP1;
    if (this.waiting >= MOST_WAITING_REQUESTS || dialsLeft === 0) return 'busy';

    this.dial ??= this.open(largestHead).finally(() => {
      this.dial = undefined;
    });
    this.waiting++;
    return this.dial.finally(() => this.waiting--).then(() => this.acquire(largestHead, false, dialsLeft - 1));
  }

  release(channel: Channel): void {
    if (--channel.streams === 0) channel.idleSince = this.dialling.clock.now();
  }

  /** A connection that is closed here lets its streams finish. */
  closeIdle(now: number): void {
    for (const { session, streams, idleSince, retiresAt } of this.channels) {
      if (now > retiresAt || now === Infinity || (streams === 0 && now >= idleSince + this.settings.idleTimeout))
        session.close();
    }
  }

  private async open(largestHead: number): Promise<void> {
    const session = await dialHttp2(this.dialling, largestHead);
    const now = this.dialling.clock.now();
    this.onlyHttp1Until = session === ONLY_HTTP1 ? now + HTTP1_MEMORY : 0;
    if (session === ONLY_HTTP1) return;
    if (session.closed || session.destroyed) throw new Error('it closed the connection at once');
    // Even with no lifetime, those who waited for it must get to use it.
    const channel = {
      session,
      retiresAt: now + Math.max(this.settings.lifetime, 1000),
      streams: 0,
      idleSince: now,
      lastStream: Infinity,
    };
    this.channels.push(channel);
    session.unref();
    session.on('goaway', (_, lastStream) => {
      channel.lastStream = lastStream;
    });
    session.on('close', () => {
      this.channels = this.channels.filter((other) => other !== channel);
    });
  }
}

function hold(channel: Channel): Channel {
  channel.streams++;
  return channel;
}
