import { randomBytes } from 'node:crypto';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { sign, withSecretScheme } from '../../../test/support/authority.ts';
import { browserPage } from '../../../test/support/browser.ts';
import { serveProcess } from '../../../test/support/command.ts';
import { folderWith, write } from '../../../test/support/files.ts';
import { route, serve } from '../../../test/support/gateway.ts';
import { eventually, freePort, listening, rawCaller, rawService, service } from '../../../test/support/network.ts';
import { pki } from '../../../test/support/pki.ts';
import { openWebSocket, webSocketService } from '../../../test/support/websocket.ts';
import { createHandler } from '../../index.ts';
import { FrameTracker } from './frames.ts';

async function through(backend, more = {}, GlobalConfiguration = {}) {
  const gateway = await serve(withSecretScheme([route(backend, more)], { GlobalConfiguration }));
  const idle = () => eventually(() => expect([gateway.gateway.inFlight, gateway.gateway.webSockets]).toEqual([0, 0]));
  return { ...gateway, idle, open: (path = '/', options = {}) => openWebSocket(gateway.url + path, options) };
}

const HANDSHAKE =
  'GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n';

test.each(['ws', 'http'])(
  'a %s route carries messages, subprotocols, compression, close codes and plain requests',
  async (DownstreamScheme) => {
    const backend = await webSocketService({ perMessageDeflate: true, handleProtocols: () => 'v2' });
    const { open, call, idle } = await through(backend, {
      DownstreamScheme,
      CacheOptions: { TtlSeconds: 60 },
      QoSOptions: { MaxRetries: 1 },
    });
    expect((await call('/')).text).toBe('plain');
    const { socket, echo } = await open('/', { protocols: ['v1', 'v2'] });
    expect([socket.protocol, socket.extensions]).toEqual(['v2', 'permessage-deflate']);
    const large = randomBytes(8_000_000);
    expect([String(await echo('é')), (await echo(large)).equals(large)]).toEqual(['é', true]);
    socket.close(4001, 'done');
    expect(await backend.accepted[0].closed).toEqual([4001, 'done']);
    const second = await open();
    backend.accepted[1].socket.close(4002, 'bye');
    expect(await second.closed).toEqual([4002, 'bye']);
    await idle();
  },
);

test('a wss route reaches its service over TLS', async (context) => {
  const {
    ca,
    local: { key, cert },
  } = pki(context);
  const backend = await webSocketService({}, createSecureServer({ key, cert }));
  const { open } = await through(backend, {
    DownstreamScheme: 'wss',
    DownstreamHttpVersion: '2.0',
    DownstreamTlsOptions: { CertificateAuthority: ca },
  });
  expect(String(await (await open()).echo('a'))).toBe('a');
});

test('a token in access_token works, its claims reach the service, and it stays out of the log', async () => {
  const backend = await webSocketService();
  const more = { AddHeadersToRequest: { 'X-User': 'Claims[sub] > value' } };
  const { open, status, logs, idle } = await through([{ port: await freePort() }, backend], more, { AccessLog: true });
  const token = await sign({ sub: '7' });
  const { socket } = await open(`/hub?access_token=${token}`, { headers: { 'X-User': 'forged' } });
  expect(backend.accepted[0].request.headers['x-user']).toBe('7');
  expect((await open(`/?access_token=${token}x`)).status).toBe(401);
  expect([
    await status(`/?access_token=${token}`),
    await status(`/?access_token=${token}`, { headers: { Accept: 'text/event-stream' } }),
  ]).toEqual([401, 200]);
  socket.close();
  await idle();
  expect(logs.map(({ status }) => status)).toContain(101);
  expect(JSON.stringify(logs)).not.toContain(token.slice(-20));
});

test("a service's refusal reaches the client, and an unmatched path gets 404", async () => {
  const backend = await webSocketService({ verifyClient: (_, done) => done(false, 418, 'No tea', { 'X-Why': 'pot' }) });
  const { open, idle } = await through(backend, { UpstreamPathTemplate: '/a', DownstreamPathTemplate: '/a' });
  expect(await open('/a')).toMatchObject({ status: 418, text: 'No tea', headers: { 'x-why': 'pot' } });
  expect((await open('/b')).status).toBe(404);
  await idle();
});

test.each([
  ['refuses', 'HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n', 200],
  ['switches without accepting', 'HTTP/1.1 101 Switching\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n', 502],
])('where the service %s, what the caller sends next never reaches it', async (_, answer, expected) => {
  const heads = [];
  const backend = await rawService((socket, _, head) => heads.push(head) && socket.write(answer));
  const caller = rawCaller((await through(backend)).url, `${HANDSHAKE}\r\nGET /admin HTTP/1.1\r\nHost: a\r\n\r\n`);
  expect(await caller.status()).toBe(expected);
  await caller.closed;
  expect(heads.join()).not.toContain('/admin');
});

test.each([
  HANDSHAKE.replace('GET', 'POST'),
  `${HANDSHAKE}Content-Length: 5\r\n`,
  HANDSHAKE.replace(/Sec-WebSocket-Key.*\r\n/, ''),
])('a malformed handshake gets 400: %#', async (head) => {
  expect(await rawCaller((await through(await webSocketService())).url, `${head}\r\n`).status()).toBe(400);
});

test('when either end dies, the other gets 1001 and nothing is left', async () => {
  const backend = await webSocketService();
  const { open, idle } = await through(backend);
  const [first, second, third] = [await open(), await open(), await open()];
  first.socket.terminate();
  backend.accepted[1].socket.terminate();
  backend.accepted[2].request.socket.resetAndDestroy();
  expect([await backend.accepted[0].closed, await second.closed, await third.closed]).toEqual([
    [1001, ''],
    [1001, ''],
    [1001, ''],
  ]);
  await idle();
  await eventually(() => expect(backend.open()).toBe(0));
});

test('a caller that leaves during the handshake frees the service', async () => {
  const backend = await rawService(() => {});
  const { url, idle } = await through(backend);
  const { socket } = rawCaller(url, `${HANDSHAKE}\r\n`);
  await eventually(() => expect(backend.open()).toBe(1));
  socket.destroy();
  await Promise.all([idle(), eventually(() => expect(backend.open()).toBe(0))]);
});

test('a connection outlasts a reload, and on SIGTERM both ends get 1001', async () => {
  const backend = await webSocketService();
  const folder = folderWith({ 'ocelot.json': { Routes: [route(backend)] } });
  const gateway = await serveProcess(folder);
  const { echo, closed } = await openWebSocket(gateway.url);
  write(join(folder, 'ocelot.json'), { Routes: [] });
  await eventually(() => expect(gateway.output).toContain('Reloaded'));
  expect(String(await echo('still'))).toBe('still');
  gateway.child.kill('SIGTERM');
  expect([await closed, await backend.accepted[0].closed, await gateway.exited]).toEqual([[1001, ''], [1001, ''], 0]);
  expect(gateway.output).not.toContain('DrainTimeout');
});

test('MaxWebSockets is kept to', async () => {
  const { open } = await through(await webSocketService(), {}, { MaxWebSockets: 2 });
  expect([(await open()).status, (await open()).status, (await open()).status]).toEqual([101, 101, 503]);
});

test('in Chromium it works from an allowed origin, and from no other', async (context) => {
  const page = await browserPage(context);
  const [allowed, other] = [await service('page'), await service('page')];
  const { url } = await through(await webSocketService(), { CorsOptions: { AllowedOrigins: [allowed.url] } });
  const results = [];
  for (const site of [allowed, other]) {
    await page.goto(site.url);
    results.push(
      await page.evaluate(
        (target) =>
          new Promise((resolve) => {
            const socket = Object.assign(new WebSocket(target), {
              onopen: () => socket.send('hello'),
              onmessage: ({ data }) => resolve(data),
              onerror: () => resolve('refused'),
            });
          }),
        url.replace('http', 'ws'),
      ),
    );
  }
  expect(results).toEqual(['hello', 'refused']);
});

test('a mounted handler serves them too', async () => {
  const handler = await createHandler({ Routes: [route(await webSocketService())] }, { logStream: { write() {} } });
  onTestFinished(() => handler.close());
  const { url } = await listening(createServer(handler).on('upgrade', handler.upgrade));
  expect(String(await (await openWebSocket(url)).echo('a'))).toBe('a');
});

test('the tracker finds every boundary between frames, however the bytes are cut', () => {
  const frames = fc.tuple(fc.constantFrom(0, 1, 125, 126, 65_535, 65_536), fc.boolean()).map(([length, isMasked]) => {
    const head =
      length < 126 ? [length] : length < 65_536 ? [126, length >> 8, length & 255] : [127, 0, 0, 0, 0, 0, 1, 0, 0];
    head[0] |= isMasked ? 0x80 : 0;
    return Buffer.concat([Buffer.from([0x82, ...head]), Buffer.alloc(length + (isMasked ? 4 : 0), 0x88)]);
  });
  fc.assert(
    fc.property(fc.array(frames, { minLength: 1, maxLength: 4 }), fc.nat(), (all, seed) => {
      const bytes = Buffer.concat(all);
      const cut = seed % 2 ? seed % bytes.length : Math.min(bytes.length, all[0].length + (seed % 16));
      const ends = all.map((_, index) => Buffer.concat(all.slice(0, index + 1)).length);
      const tracker = new FrameTracker();
      tracker.read(bytes.subarray(0, cut));
      expect(cut + tracker.read(bytes.subarray(cut), true)).toBe([0, ...ends].find((end) => end >= cut));
      expect([tracker.isBetweenFrames, tracker.hasClosed]).toEqual([true, false]);
    }),
  );
});
