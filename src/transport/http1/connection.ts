import { connect as connectTcp, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type { Clock, Timer } from '../../clock.ts';
import type { ServiceHost } from '../../services/service-host.ts';
import { flushSoon, writeText } from '../../write-batch.ts';
import { type ForwardProxy, openTunnel } from '../forward-proxy.ts';
import type { ServiceTls } from '../tls.ts';
import { connectionOptions } from '../tls.ts';

/** Whoever has a request on a connection. */
export interface ConnectionUser {
  onConnected(connection: Connection): void;
  /** `bytes` is overwritten by the next read. */
  onBytes(bytes: Buffer, length: number): void;
  onDrain(): void;
  /** `error` is absent after an orderly close. */
  onClosed(error: Error | undefined): void;
}

export interface Dialling {
  readonly host: ServiceHost;
  readonly proxy: ForwardProxy | undefined;
  readonly tls: ServiceTls;
  /** In milliseconds, with the TLS handshake. */
  readonly connectTimeout: number;
  readonly clock: Clock;
}

// Reads are handled one at a time and copied from, so all plain connections share one buffer and skip Node's streams.
const READ_BUFFER = Buffer.allocUnsafeSlow(64 * 1024);

/** One socket toward a service, carrying one request at a time. */
export class Connection {
  user: ConnectionUser | undefined;
  readonly openedAt: number;
  /** While idle, it must not be used after this time. */
  usableUntil = 0;
  hasServed = false;
  private socket: Socket | undefined;
  private closed = false;
  private unsent: string | undefined;
  private timer: Timer | undefined;
  private abandonTunnel: (() => void) | undefined;
  private readonly clock: Clock;
  private readonly onGone: (connection: Connection) => void;

  constructor(dialling: Dialling, user: ConnectionUser, onGone: (connection: Connection) => void) {
    const { host, proxy, clock, connectTimeout } = dialling;
    this.user = user;
    this.onGone = onGone;
    this.clock = clock;
    this.openedAt = clock.now();
    this.timer = clock.after(connectTimeout, () => this.close(new Error(`no connection within ${connectTimeout} ms`)));

    if (!host.secure) {
      const { hostname, port } = proxy ?? host;
      const callback = (length: number): boolean => this.receive(READ_BUFFER, length);
      this.adopt(connectTcp({ host: hostname, port, onread: { buffer: READ_BUFFER, callback } }), 'connect');
    } else if (proxy === undefined) this.secure(dialling, undefined);
    else {
      this.abandonTunnel = openTunnel(proxy, host, (result) =>
        result instanceof Error ? this.close(result) : this.secure(dialling, result),
      );
    }
  }

  /** False asks the writer to wait for `onDrain`. */
  write(data: string | Buffer): boolean {
    return (this.socket as Socket).write(data, 'latin1');
  }

  /** For a whole request. Nothing else may be written until its reply has come. */
  writeSoon(request: string): void {
    this.unsent = request;
    flushSoon(this);
  }

  flush(): void {
    if (!this.closed) writeText(this.socket as Socket, this.unsent as string);
    this.unsent = undefined;
  }

  writeChunk(chunk: Buffer): boolean {
    const socket = this.socket as Socket;
    socket.cork();
    this.write(`${chunk.length.toString(16)}\r\n`);
    this.write(chunk);
    const hasRoom = this.write('\r\n');
    socket.uncork();
    return hasRoom;
  }

  end(): void {
    this.socket?.end();
  }

  pause(): void {
    this.socket?.pause();
  }

  resume(): void {
    this.socket?.resume();
  }

  close(error?: Error): void {
    if (this.closed) return;
    this.closed = true;
    this.clock.cancel(this.timer);
    this.abandonTunnel?.();
    this.socket?.destroy();
    const { user } = this;
    this.user = undefined;
    this.onGone(this);
    user?.onClosed(error);
  }

  private secure({ host, tls }: Dialling, tunnel: Socket | undefined): void {
    const socket = connectTls({ ...connectionOptions(host, tls, ['http/1.1']), socket: tunnel });
    this.adopt(
      socket.on('data', (bytes: Buffer) => this.receive(bytes, bytes.length)),
      'secureConnect',
    );
  }

  private adopt(socket: Socket, readyEvent: 'connect' | 'secureConnect'): void {
    this.socket = socket;
    socket.setNoDelay(true).setKeepAlive(true, 60_000);
    socket.once(readyEvent, () => {
      this.clock.cancel(this.timer);
      this.user?.onConnected(this);
    });
    socket.on('drain', () => this.user?.onDrain());
    socket.on('error', (error) => this.close(error));
    socket.on('end', () => this.close());
    socket.on('close', () => this.close(new Error('the connection was lost')));
  }

  private receive(bytes: Buffer, length: number): boolean {
    // Bytes that nobody asked for would be read as the next caller's reply.
    if (this.user === undefined || this.unsent !== undefined) this.close();
    else this.user.onBytes(bytes, length);
    return true;
  }
}
