import type { Duplex } from 'node:stream';
import type { Timer } from '../../clock.ts';
import { LINGER_TIME } from '../connection.ts';
import type { Exchange } from '../exchange.ts';
import type { Gateway } from '../gateway.ts';
import { FrameTracker, goingAway } from './frames.ts';

/** One direction of a WebSocket. */
class Direction {
  private isWindingDown = false;
  private isClosed = false;
  private readonly frames = new FrameTracker();
  private readonly from: Duplex;
  private readonly to: Duplex;
  private readonly receiver: 'client' | 'service';

  constructor(from: Duplex, to: Duplex, receiver: Direction['receiver'], onSourceGone: () => void) {
    this.from = from;
    this.to = to;
    this.receiver = receiver;
    const lose = (): void => {
      this.close();
      onSourceGone();
    };
    to.on('drain', () => from.resume());
    // Before the listeners that end the exchange, which would leave nobody to tell.
    from
      .on('data', (chunk: Buffer) => this.pass(chunk))
      .on('end', lose)
      .prependListener('close', lose);
  }

  /** Closes once the frame under way has passed. */
  windDown(): void {
    this.isWindingDown = true;
    if (this.frames.isBetweenFrames) this.close();
  }

  private pass(chunk: Buffer): void {
    if (this.isClosed || !this.to.writable) return;
    const length = this.frames.read(chunk, this.isWindingDown);
    if (!this.to.write(length === chunk.length ? chunk : chunk.subarray(0, length))) this.from.pause();
    if (this.isWindingDown) this.windDown();
  }

  private close(): void {
    const { frames, to } = this;
    if (this.isClosed) return;
    this.isClosed = true;
    if (to.writable) to.end(frames.isBetweenFrames && !frames.hasClosed ? goingAway(this.receiver) : undefined);
    this.from.resume();
  }
}

/** Passes bytes both ways as they are. If one end goes without a word, or the gateway drains, the other gets 1001. */
export function relay(client: Duplex, service: Duplex, exchange: Exchange, gateway: Gateway): void {
  const { clock } = gateway;
  let timer: Timer | undefined;
  const linger = (): void => {
    if (!exchange.ended) timer ??= clock.after(LINGER_TIME, () => client.destroy());
  };
  const directions = [
    new Direction(client, service, 'service', linger),
    new Direction(service, client, 'client', linger),
  ];
  const forget = gateway.onDrain(() => {
    for (const direction of directions) direction.windDown();
    linger();
  });
  exchange.onEnd(() => {
    forget();
    clock.cancel(timer);
    service.destroy();
  });
  if (service.destroyed) client.end(goingAway('client'));
  client.resume();
}
