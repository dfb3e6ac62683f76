import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { manualClock } from '../../test/support/clock.ts';
import { route, serve } from '../../test/support/gateway.ts';
import { eventually, freePort, rawCaller, rawService, service, textOf } from '../../test/support/network.ts';

const proxyTo = (backend, more, options) => serve({ Routes: [route(backend, more)] }, options);
const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok';
const MEGABYTE = Buffer.alloc(2 ** 20);

/** Writes until `stream` has taken nothing for a while, or `most` megabytes have gone in. */
async function megabytesTakenBy(stream, most) {
  for (let count = 0; count < most; count++) {
    if (!stream.write(MEGABYTE) && !(await Promise.race([once(stream, 'drain'), sleep(400)]))) return count;
  }
  return most;
}

describe('streaming', () => {
  test.each([
    ['with a length', (body) => ({ 'Content-Length': body.length })],
    ['in chunks', () => ({ 'Transfer-Encoding': 'chunked' })],
  ])('a large body %s arrives whole, both ways', async (_, headersFor) => {
    const gateway = await proxyTo(await service((request, response) => request.pipe(response)));
    const body = randomBytes(8_000_000);
    const [reply] = await once(gateway.begin('/', { method: 'POST', headers: headersFor(body) }).end(body), 'response');
    const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');
    expect(digest(Buffer.concat(await reply.toArray()))).toBe(digest(body));
  });

  test('the head and each event arrive before the next is sent', async () => {
    const backend = await service((_, response) => {
      response.writeHead(200, { 'Content-Type': 'text/event-stream' }).flushHeaders();
    });
    const gateway = await proxyTo(backend);
    const [reply] = await once(gateway.begin('/').end(), 'response');
    for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
      backend.responses[0].write(event);
      expect(String(await once(reply, 'data'))).toBe(event);
    }
  });

  test('a caller that does not read holds the service back', async () => {
    const backend = await service((_, response) => response.flushHeaders());
    await once((await proxyTo(backend)).begin('/').end(), 'response');
    expect(await megabytesTakenBy(backend.responses[0], 200)).toBeLessThan(100);
  });

  test('a service that does not read holds the caller back', async () => {
    const gateway = await proxyTo(await service(() => {}), { MaxRequestBodySize: 1e9 });
    const upload = gateway.begin('/', { method: 'POST' });
    expect(await megabytesTakenBy(upload, 200)).toBeLessThan(100);
    upload.destroy();
  });
});

describe('when one side goes away', () => {
  test.each([
    ['before the reply', () => {}],
    ['within the reply', (_, response) => response.write('start')],
  ])('a caller that leaves %s releases the service', async (_, answer) => {
    const backend = await service(answer);
    const caller = rawCaller((await proxyTo(backend)).url, 'GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    await eventually(() => expect(backend.seen).toHaveLength(1));
    caller.socket.destroy();
    await eventually(() => expect(backend.open()).toBe(0));
  });

  test('an upload that is cut never looks whole to the service', async () => {
    const backend = await service(() => {});
    const head = 'POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n';
    const caller = rawCaller((await proxyTo(backend)).url, `${head}4\r\npart\r\n`);
    await eventually(() => expect(backend.seen).toHaveLength(1));
    caller.socket.destroy();
    await expect(textOf(backend.responses[0].req)).rejects.toThrow('aborted');
  });

  test.each([
    ['a length', 'Content-Length: 10\r\n\r\npart', (socket) => socket.end()],
    ['chunks', 'Transfer-Encoding: chunked\r\n\r\n4\r\npart\r\n', (socket) => socket.end()],
    ['bad chunks', 'Transfer-Encoding: chunked\r\n\r\n4\r\npart\r\n', (socket) => socket.write('zz\r\n')],
    ['no framing', '\r\npart', (socket) => socket.resetAndDestroy()],
  ])('a cut reply with %s never looks whole', async (_, rest, cut) => {
    const backend = await rawService((socket) => socket.write(`HTTP/1.1 200 OK\r\n${rest}`));
    const gateway = await proxyTo(backend);
    const [reply] = await once(gateway.begin('/').end(), 'response');
    cut(backend.newest());
    await expect(textOf(reply)).rejects.toThrow('aborted');
  });

  test('an HTTP/1.0 caller hears of a cut reply by a reset', async () => {
    const backend = await service((_, response) => response.write('part'));
    const gateway = await proxyTo(backend);
    const caller = rawCaller(gateway.url, 'GET / HTTP/1.0\r\n\r\n');
    await eventually(() => expect(caller.received).toContain('part'));
    backend.responses[0].destroy();
    await caller.closed;
    expect(caller.error?.code).toBe('ECONNRESET');
  });
});

describe('a broken service', () => {
  test.each([
    ['speaks something else', (socket) => socket.write('SSH-2.0-x\r\n'), 'SERVICE_REPLY_INVALID'],
    [
      'sends huge headers',
      (socket) => socket.write(`HTTP/1.1 200 OK\r\nA: ${'a'.repeat(70_000)}`),
      'SERVICE_REPLY_INVALID',
    ],
    ['switches protocols', (socket) => socket.write('HTTP/1.1 101 Go\r\n\r\n'), 'SERVICE_REPLY_INVALID'],
    ['hangs up', (socket) => socket.end(), 'SERVICE_CLOSED'],
  ])('that %s gives 502', async (_, answer, code) => {
    const gateway = await proxyTo(await rawService(answer));
    expect(await gateway.call('/')).toMatchObject({ status: 502, json: { code } });
  });

  test('is named in the log and not in the reply', async () => {
    const port = await freePort();
    const gateway = await proxyTo({ port });
    const { status, text } = await gateway.call('/');
    expect(status).toBe(502);
    expect(text).not.toContain(port);
    await eventually(() => expect(gateway.logs.at(-1).cause).toContain(`127.0.0.1:${port}`));
  });

  test('gives 503 after Timeout, which does not limit a reply that has begun', async () => {
    const clock = manualClock();
    const backend = await service(({ url }, response) => url === '/stream' && response.write('a'));
    const gateway = await proxyTo(backend, { Timeout: 7 }, { clock });
    const [streamed] = await once(gateway.begin('/stream').end(), 'response');
    const waiting = gateway.call('/silent');
    await eventually(() => expect(backend.seen).toHaveLength(2));
    clock.advance(7000);
    expect(await waiting).toMatchObject({ status: 503, json: { code: 'SERVICE_TIMEOUT' } });
    backend.responses[0].end('b');
    expect(await textOf(streamed)).toBe('ab');
  });

  test('gives 502 after ConnectTimeout, which covers the TLS handshake', async () => {
    const clock = manualClock();
    const backend = await rawService(() => {});
    const gateway = await proxyTo(backend, { DownstreamScheme: 'https', ConnectTimeout: 3 }, { clock });
    const waiting = gateway.call('/');
    await eventually(() => expect(backend.connections).toBe(1));
    clock.advance(3000);
    expect(await waiting).toMatchObject({ status: 502, json: { code: 'SERVICE_UNREACHABLE' } });
  });
});

describe('connections', () => {
  test.each([
    ['PooledConnectionLifetimeSeconds', OK, { PooledConnectionLifetimeSeconds: 4 }],
    ['PooledConnectionIdleTimeoutSeconds', OK, { PooledConnectionIdleTimeoutSeconds: 4 }],
    ["the service's Keep-Alive timeout", OK.replace('\r\n', '\r\nKeep-Alive: timeout=5\r\n'), {}],
  ])('are reused until %s', async (_, reply, HttpHandlerOptions) => {
    const clock = manualClock();
    const backend = await rawService((socket) => socket.write(reply));
    const gateway = await proxyTo(backend, { HttpHandlerOptions }, { clock });
    await gateway.call('/');
    clock.advance(3000);
    await gateway.call('/');
    expect(backend.connections).toBe(1);
    clock.advance(4000);
    await gateway.call('/');
    expect(backend.connections).toBe(2);
  });

  test('with bytes left over are never reused', async () => {
    const backend = await rawService((socket) => socket.write(OK + OK.replace(/ok$/, 'no')));
    const gateway = await proxyTo(backend);
    expect([(await gateway.call('/')).text, (await gateway.call('/')).text]).toEqual(['ok', 'ok']);
    expect(backend.connections).toBe(2);
  });

  test.each([
    ['GET', 200],
    ['POST', 502],
  ])('that close as they are reused give a %s %i', async (method, status) => {
    const gateway = await proxyTo(await rawService((socket, count) => (count === 0 ? socket.write(OK) : socket.end())));
    await gateway.call('/');
    expect(await gateway.status('/', { method })).toBe(status);
  });

  test('stay within MaxConnectionsPerServer, and each caller gets its own reply', async () => {
    const backend = await service(({ url }, response) => setTimeout(() => response.end(url), 5));
    const gateway = await proxyTo(backend, { HttpHandlerOptions: { MaxConnectionsPerServer: 2 } });
    const paths = Array.from({ length: 40 }, (_, index) => `/${index}`);
    expect(await Promise.all(paths.map(async (path) => (await gateway.call(path)).text))).toEqual(paths);
    expect(backend.connections).toBe(2);
  });
});
