import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { callerOn } from '../connection.ts';
import type { Gateway } from '../gateway.ts';
import { HeaderList } from '../header-list.ts';
import type { Arrival, VisitOptions } from './visit.ts';
import { Visit } from './visit.ts';

const MOST_PIPELINED_REQUESTS = 128;

const pipelined = new WeakMap<Socket, number>();

/** Serves one request of `node:http`. */
export function visit(
  gateway: Gateway,
  incoming: IncomingMessage,
  response: ServerResponse,
  options: VisitOptions,
): void {
  if (response.socket !== null) {
    new Visit(gateway, arrivalOf(incoming), response, options).start();
    return;
  }
  // A pipelined request waits for its turn: until then, Node would not tell us if its caller left.
  const { socket } = incoming;
  const count = (change: number): number => {
    const waiting = (pipelined.get(socket) ?? 0) + change;
    pipelined.set(socket, waiting);
    return waiting;
  };
  if (count(1) > MOST_PIPELINED_REQUESTS) socket.destroy();
  response.once('socket', () => {
    count(-1);
    // Node is still handing the socket over.
    process.nextTick(() => new Visit(gateway, arrivalOf(incoming), response, options).start());
  });
}

function arrivalOf(stream: IncomingMessage): Arrival {
  const { method = '', url = '', rawHeaders, socket, httpVersion: version } = stream;
  return {
    method,
    url,
    headers: new HeaderList(rawHeaders),
    socket,
    farEnd: callerOn(socket),
    version,
    body: undefined,
    stream,
  };
}
