import type { Socket } from 'node:net';
import type { FarEnd } from '../connection.ts';
import { callerOn } from '../connection.ts';
import type { Gateway } from '../gateway.ts';
import { readDirectly } from './direct-read.ts';
import { LaneResponse } from './lane-response.ts';
import { readPlainRequest } from './plain-request.ts';
import { PLAIN, Visit } from './visit.ts';

const MOST_EARLY_BYTES = 64 * 1024;

/**
 * Serves plain requests on a socket without Node's parser and streams. At the first that is anything else, it hands
 * the connection to `node:http` for good, with the bytes that it has not used.
 */
export class Lane {
  readonly keepAliveLines: string;
  hasServed = false;
  /** Counted up from outside. */
  idleSeconds = 0;
  private response: LaneResponse | undefined;
  /** What came before the last request was answered. */
  private early: Buffer | undefined;
  private isOpen = true;
  private readonly gateway: Gateway;
  private readonly socket: Socket;
  private readonly caller: FarEnd;
  private readonly handOver: (socket: Socket) => void;

  constructor(gateway: Gateway, socket: Socket, handOver: (socket: Socket) => void) {
    this.gateway = gateway;
    this.socket = socket;
    this.handOver = handOver;
    this.caller = callerOn(socket);
    this.keepAliveLines = `Connection: keep-alive\r\nKeep-Alive: timeout=${gateway.current.limits.KeepAliveTimeout}\r\n`;
    readDirectly(socket, this.take);
    socket.on('data', this.onData).on('drain', this.onDrain).on('end', this.onEnd).on('close', this.onClose);
  }

  get isIdle(): boolean {
    return this.response === undefined;
  }

  onAnswered(keepsAlive: boolean): void {
    const { early, socket } = this;
    this.response = undefined;
    this.idleSeconds = 0;
    if (!keepsAlive) {
      this.isOpen = false;
      socket.off('data', this.onData).destroySoon();
    } else if (early !== undefined) this.leave(early);
  }

  /** Serves `bytes` if they are one plain request and it is their turn. It keeps no hold of them. */
  private readonly take = (bytes: Buffer, length: number): boolean => {
    const { gateway, socket } = this;
    if (!this.isOpen || !this.isIdle || !gateway.current.limits.FastLane) return false;
    const request = readPlainRequest(bytes, length);
    if (request === undefined) return false;
    this.hasServed = true;
    this.response = new LaneResponse(request, socket, this);
    const { method, url, headers, body } = request;
    const arrival = { method, url, headers, socket, farEnd: this.caller, version: '1.1', body, stream: undefined };
    new Visit(gateway, arrival, this.response, PLAIN).start();
    return true;
  };

  private readonly onData = (bytes: Buffer): void => {
    if (this.take(bytes, bytes.length)) return;
    if (this.isIdle) {
      this.leave(bytes);
      return;
    }
    this.early = this.early === undefined ? bytes : Buffer.concat([this.early, bytes]);
    if (this.early.length > MOST_EARLY_BYTES) this.socket.pause();
  };

  private readonly onDrain = (): void => this.response?.onDrain?.();
  private readonly onEnd = (): void => void this.socket.end();
  private readonly onClose = (): void => this.response?.close();

  private leave(unread: Buffer): void {
    const { socket } = this;
    this.isOpen = false;
    if (socket.readableEnded || socket.destroyed) return;
    this.early = undefined;
    socket
      .pause()
      .off('data', this.onData)
      .off('drain', this.onDrain)
      .off('end', this.onEnd)
      .off('close', this.onClose);
    socket.unshift(unread);
    this.handOver(socket);
    // Node reads the socket itself from here on, so what is buffered must reach it first.
    while (socket.readableLength > 0 && socket.read() !== null);
    if (!(socket as { _paused?: boolean })._paused) socket.resume();
  }
}
