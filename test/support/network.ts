import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { connect, createServer as createTcpServer } from 'node:net';
import { onTestFinished, vi } from 'vitest';

export const eventually = (check) => vi.waitFor(check, { timeout: 15_000, interval: 10 });

/** Listens on loopback until the test ends. */
export async function listening(server, port = 0) {
  const sockets = new Set();
  const record = { server, connections: 0, open: () => sockets.size, newest: () => [...sockets].at(-1) };
  server.on('connection', (socket) => {
    record.connections++;
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)));
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const stop = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(stop);
  const chosen = server.address().port;
  return Object.assign(record, { port: chosen, url: `http://127.0.0.1:${chosen}`, stop });
}

/** An HTTP service that records its requests. Given a name, it reads the body and answers with that name. */
export async function service(answer = 'ok') {
  const [seen, responses] = [[], []];
  const server = createServer({ maxHeaderSize: 2 ** 20 }, async (incoming, response) => {
    const { method, url, headers, rawHeaders } = incoming;
    const entry = { method, url, headers, rawHeaders };
    seen.push(entry);
    responses.push(response);
    if (typeof answer === 'function') return answer(incoming, response);
    entry.body = await textOf(incoming).catch(() => undefined);
    response.end(answer);
  });
  return Object.assign(await listening(server), { seen, responses });
}

/** A service that writes whatever bytes it likes. `answer` runs for each request head. */
export function rawService(answer) {
  return listening(
    createTcpServer((socket) => {
      let count = 0;
      socket.on('data', (bytes) => bytes.includes('\r\n\r\n') && answer(socket, count++, bytes.toString('latin1')));
    }),
  );
}

// Below the range from which the system hands out ports, so that nothing else takes one before its test does. Each test process has its own part.
const FIRST_PORT = 20_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 12) * 1000;
let portsGiven = Math.floor(Math.random() * 1000);

export async function freePort() {
  for (;;) {
    const port = FIRST_PORT + (portsGiven++ % 1000);
    const probe = createTcpServer().listen(port, '127.0.0.1');
    if (await once(probe, 'listening').catch(() => false)) return once(probe.close(), 'close').then(() => port);
  }
}

export async function textOf(stream) {
  return Buffer.concat(await stream.toArray()).toString();
}

/** Starts a request whose path is sent exactly as written. */
export function begin(base, path, { token, headers = {}, ...options } = {}) {
  const { hostname, port } = new URL(base);
  const all = token === undefined ? headers : { ...headers, Authorization: `Bearer ${token}` };
  return request({ hostname, port, path, agent: false, headers: all, ...options }).on('error', () => {});
}

export function post(base, path, fields, { headers, ...more } = {}) {
  const given = Array.isArray(fields) ? fields : Object.entries(fields).filter(([, value]) => value !== undefined);
  const all = { 'Content-Type': 'application/x-www-form-urlencoded', ...headers };
  return call(base, path, { method: 'POST', headers: all, body: String(new URLSearchParams(given)), ...more });
}

export async function call(base, path, { body, ...options } = {}) {
  const [reply] = await once(begin(base, path, options).end(body), 'response');
  const text = await textOf(reply);
  const json = /[/+]json/.test(reply.headers['content-type']) && text !== '' ? JSON.parse(text) : undefined;
  return { status: reply.statusCode, headers: reply.headers, rawHeaders: reply.rawHeaders, text, json };
}

/** A caller that writes whatever bytes it likes. */
export function rawCaller(base, text) {
  const socket = connect(new URL(base).port, '127.0.0.1');
  const caller = { socket, received: '', error: undefined };
  socket.on('data', (bytes) => {
    caller.received += bytes.toString('latin1');
  });
  socket.on('error', (error) => {
    caller.error = error;
  });
  socket.write(text, 'latin1');
  onTestFinished(() => void socket.destroy());
  return Object.assign(caller, {
    closed: new Promise((resolve) => socket.on('close', resolve)),
    status: () => eventually(() => Number(/^HTTP\/1\.1 (\d+)/.exec(caller.received)[1])),
  });
}
