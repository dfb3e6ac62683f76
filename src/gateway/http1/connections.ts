import type { Server } from 'node:http';
import type { Socket } from 'node:net';
import { replyUnderWay } from '../connection.ts';
import type { Gateway } from '../gateway.ts';
import { Lane } from './lane.ts';
import { refuseOnSocket } from './server.ts';

const MOST_LOOKED_AT = 64;

/** The HTTP/1 connections of one listener. Each starts in the fast lane. */
export class Connections {
  /** Oldest first. One that Node has taken over has no lane. */
  private readonly lanes = new Map<Socket, Lane | undefined>();
  private readonly gateway: Gateway;
  private readonly toNode: (socket: Socket) => void;
  private ticker: NodeJS.Timeout | undefined;

  constructor(gateway: Gateway, server: Server) {
    const [accept] = server.listeners('connection') as [(socket: Socket) => void];
    this.gateway = gateway;
    this.toNode = (socket) => {
      this.lanes.set(socket, undefined);
      accept.call(server, socket);
    };
    server.off('connection', accept).on('connection', (socket) => this.admit(socket));
  }

  closeIdle(): void {
    for (const [socket, lane] of this.lanes) if (lane?.isIdle) socket.destroy();
  }

  closeAll(): void {
    for (const [socket, lane] of this.lanes) if (lane !== undefined) socket.destroy();
  }

  private admit(socket: Socket): void {
    const { gateway, lanes } = this;
    const { MaxConnections, FastLane } = gateway.current.limits;
    socket.on('error', () => {}).on('close', () => lanes.delete(socket));
    if (lanes.size >= MaxConnections && !this.makeRoom()) {
      refuseOnSocket(gateway, socket.resume(), 'GATEWAY_BUSY', 'MaxConnections are open, and none is idle');
      return;
    }
    if (FastLane) lanes.set(socket, new Lane(gateway, socket, this.toNode));
    else this.toNode(socket);
    this.ticker ??= setInterval(() => this.tick(), 1000).unref();
  }

  /** Callers that are idle, or slow with their headers, must not keep others out. */
  private makeRoom(): boolean {
    let looked = 0;
    for (const [socket, lane] of this.lanes) {
      if (looked++ === MOST_LOOKED_AT) break;
      this.lanes.delete(socket);
      if (lane?.isIdle ?? replyUnderWay(socket) === undefined) {
        socket.destroy();
        return true;
      }
      this.lanes.set(socket, lane);
    }
    return false;
  }

  private tick(): void {
    const { KeepAliveTimeout, RequestHeadersTimeout } = this.gateway.current.limits;
    for (const [socket, lane] of this.lanes) {
      if (!lane?.isIdle || lane.idleSeconds++ < (lane.hasServed ? KeepAliveTimeout : RequestHeadersTimeout)) continue;
      if (lane.hasServed) socket.destroy();
      else refuseOnSocket(this.gateway, socket.pause(), 'REQUEST_TIMEOUT', 'no request came');
    }
    if (this.lanes.size > 0) return;
    clearInterval(this.ticker);
    this.ticker = undefined;
  }
}
