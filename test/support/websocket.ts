import { once } from 'node:events';
import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { listening, textOf } from './network.ts';

/** A `ws` server that echoes, and answers plain requests with `plain`. */
export async function webSocketService(options = {}, server = createServer((_, response) => response.end('plain'))) {
  const accepted = [];
  new WebSocketServer({ server, ...options }).on('connection', (socket, request) => {
    const closed = new Promise((resolve) => socket.on('close', (code, reason) => resolve([code, String(reason)])));
    accepted.push({ socket, request, closed });
    socket.on('message', (data, binary) => socket.send(data, { binary }));
  });
  return Object.assign(await listening(server), { accepted });
}

/** Gives an open socket, or the refusal's status, headers and text. */
export function openWebSocket(url, { protocols = [], ...options } = {}) {
  const socket = new WebSocket(url.replace(/^http/, 'ws'), protocols, options).on('error', () => {});
  onTestFinished(() => socket.terminate());
  const closed = new Promise((resolve) => socket.on('close', (code, reason) => resolve([code, String(reason)])));
  async function echo(data) {
    socket.send(data);
    return (await once(socket, 'message'))[0];
  }
  return new Promise((resolve) => {
    socket.on('open', () => resolve({ status: 101, socket, closed, echo }));
    socket.on('unexpected-response', async (_, reply) =>
      resolve({ status: reply.statusCode, headers: reply.headers, text: await textOf(reply) }),
    );
  });
}
