import { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { LINGER_TIME, replyUnderWay } from '../connection.ts';
import type { Gateway } from '../gateway.ts';
import { headerLine } from '../header-lines.ts';
import { visit } from '../http1/node-request.ts';
import { relay } from './relay.ts';

/** Node takes any `Upgrade` for one and stops parsing. Others, such as `h2c`, must stay ordinary requests. */
export class IncomingRequest extends IncomingMessage {
  declare offersUpgrade: boolean;

  get upgrade(): boolean {
    return this.offersUpgrade && (this.method === 'CONNECT' || this.headers.upgrade?.toLowerCase() === 'websocket');
  }

  set upgrade(offers: boolean) {
    this.offersUpgrade = offers;
  }
}

/** Serves a WebSocket's handshake as any other request, and then relays. */
export function visitUpgrade(gateway: Gateway, incoming: IncomingMessage, socket: Duplex, early: Buffer): void {
  socket.on('error', () => {});
  // An earlier request on this connection is still being answered.
  if (replyUnderWay(socket) !== undefined) {
    socket.destroy();
    return;
  }
  const response = new ServerResponse(incoming);
  response.shouldKeepAlive = false;
  response.assignSocket(socket as Socket);
  const onEnd = (): void => void socket.destroy();
  const onDrain = (): void => void response.emit('drain');
  socket.on('end', onEnd).on('drain', onDrain);
  if (early.length > 0) socket.unshift(early);
  response.on('finish', () => {
    socket.resume().end();
    const timer = gateway.clock.after(LINGER_TIME, onEnd);
    socket.on('close', () => gateway.clock.cancel(timer));
  });

  visit(gateway, incoming, response, {
    switchProtocols({ headers: { lines }, body }, exchange) {
      let head = 'HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n';
      for (let index = 0; index < lines.length; index += 2) {
        const [name, value] = lines.slice(index, index + 2) as [string, string];
        head += headerLine(name, value);
      }
      socket.off('end', onEnd).off('drain', onDrain).write(`${head}\r\n`, 'latin1');
      relay(socket, body as Duplex, exchange, gateway);
    },
  });
}
