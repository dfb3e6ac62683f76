import { once } from 'node:events';
import { expect, test } from 'vitest';
import { manualClock } from '../../../test/support/clock.ts';
import { route, routeAt, serve } from '../../../test/support/gateway.ts';
import { eventually, rawCaller, service, textOf } from '../../../test/support/network.ts';

const get = (path, lines = '') => `GET ${path} HTTP/1.1\r\nHost: a\r\n${lines}\r\n`;
const echo = () => service(async (request, response) => response.end(`[${request.url}${await textOf(request)}]`));
const tagsIn = ({ received }) => received.match(/\[.*?\]/g) ?? [];

test('the caller gets the same bytes with the lane as without', async () => {
  const replies = {
    '/plain': 'HTTP/1.1 200 Fine\r\nX-Name: \xe9\r\nSet-Cookie: a\r\nSet-Cookie: b\r\nContent-Length: 2\r\n\r\n\xff\0',
    '/large': `HTTP/1.1 200 OK\r\nDate: then\r\nContent-Length: 300000\r\n\r\n${'x'.repeat(300_000)}`,
    '/trailers': 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\nX-Sum: 1\r\n\r\n',
    '/empty': 'HTTP/1.1 204 No Content\r\n\r\n',
    '/same': 'HTTP/1.1 304 Not Modified\r\nContent-Length: 9\r\n\r\n',
  };
  const backend = await service(({ url, socket, method }) =>
    socket.end(method === 'HEAD' ? replies[url].replace(/\r\n\r\n.*/s, '\r\n\r\n') : replies[url], 'latin1'),
  );
  const gateways = await Promise.all(
    [true, false].map((FastLane) => serve({ Routes: [route(backend)], GlobalConfiguration: { FastLane } })),
  );
  for (const text of Object.keys(replies).flatMap((path) =>
    ['GET', 'HEAD'].map((method) => get(path, 'Connection: close\r\n').replace('GET', method)),
  )) {
    const callers = gateways.map(({ url }) => rawCaller(url, text));
    await Promise.all(callers.map(({ closed }) => closed));
    const [fast, usual] = callers.map(({ received }) => received.replace(/Date: .* GMT/, 'Date'));
    expect(fast).toMatch(/^HTTP\/1.1 [23]/);
    expect(fast).toBe(usual);
  }
});

test('however requests are cut and mixed on one connection, each is answered once and in order', async () => {
  const { url } = await serve({ Routes: [route(await echo())] });
  const parts = [
    get('/1'),
    'POST /2 HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\n\r\nb',
    get('/3'),
    'POST /4 HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nc\r\n0\r\n\r\n',
    get('/5'),
  ];
  const whole = parts.join('');
  const cuts = Array.from({ length: whole.length }, (_, at) => [whole.slice(0, at), whole.slice(at)]);
  for (const [first, ...rest] of [parts, ...cuts]) {
    const caller = rawCaller(url, first);
    for (const piece of rest) await new Promise((resolve) => setTimeout(() => caller.socket.write(piece, resolve), 1));
    await eventually(() => expect(tagsIn(caller)).toEqual(['[/1]', '[/2b]', '[/3]', '[/4c]', '[/5]']));
    caller.socket.destroy();
  }
});

test('a large body that arrives during an earlier request is whole', async () => {
  const backend = await service(
    async (request, response) => request.url !== '/held' && response.end(`[${(await textOf(request)).length}]`),
  );
  const caller = rawCaller((await serve({ Routes: [route(backend)] })).url, get('/held'));
  await eventually(() => expect(backend.seen).toHaveLength(1));
  await new Promise((resolve) =>
    caller.socket.write(`POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 1000000\r\n\r\n${'x'.repeat(200_000)}`, resolve),
  );
  backend.responses[0].end('[held]');
  caller.socket.write('x'.repeat(800_000));
  await eventually(() => expect(tagsIn(caller)).toEqual(['[held]', '[1000000]']));
});

test.for([true, false])('a silent caller gets 408, and an idle one is closed (FastLane %s)', async (FastLane) => {
  const { url } = await serve({
    Routes: [route(await echo())],
    GlobalConfiguration: { FastLane, RequestHeadersTimeout: 1, KeepAliveTimeout: 1 },
  });
  const callers = ['', 'GET / HT', get('/')].map((text) => rawCaller(url, text));
  expect(await Promise.all(callers.map(({ status }) => status()))).toEqual([408, 408, 200]);
  await Promise.all(callers.map(({ closed }) => closed));
});

test('a caller who never reads a whole reply is cut off at ResponseSendTimeout', async () => {
  const clock = manualClock();
  const Routes = [
    route(await service('x'.repeat(20_000_000)), { CacheOptions: { TtlSeconds: 600, MaxBodySize: 30_000_000 } }),
  ];
  const { url, gateway, call } = await serve({ Routes, GlobalConfiguration: { ResponseSendTimeout: 7 } }, { clock });
  await call('/', { headers: { Host: 'a' } });
  rawCaller(url, get('/')).socket.pause();
  await eventually(() => expect(clock.awaits(7000)).toBe(true));
  clock.advance(6999);
  expect(gateway.inFlight).toBe(1);
  clock.advance(1);
  await eventually(() => expect(gateway.inFlight).toBe(0));
});

test('a body is its own, although the next caller is read into the same memory', async () => {
  const backend = await echo();
  const { url } = await serve({ Routes: [route(backend)] });
  const tags = Array.from({ length: 40 }, (_, index) => String(index).repeat(500));
  const callers = tags.map((tag) =>
    rawCaller(url, `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${tag.length}\r\n\r\n${tag}`),
  );
  await eventually(() => expect(callers.flatMap(tagsIn)).toEqual(tags.map((tag) => `[/${tag}]`)));
});

test('large replies stay whole in reused memory, for quick and slow callers and in the cache', async () => {
  const bodyFor = (path) => path.padEnd(20, '-').repeat(path.startsWith('/slow') ? 400_000 : 15_000);
  const backend = await service(({ url }, response) => response.end(bodyFor(url)));
  const gateway = await serve({
    Routes: [routeAt('/kept/{id}', backend, { CacheOptions: { TtlSeconds: 60 } }), route(backend)],
  });
  const [slow] = await once(gateway.begin('/slow').end(), 'response');
  const paths = Array.from({ length: 20 }, (_, index) => `/${index % 2 ? 'kept' : 'quick'}/${index}`);
  const isWhole = async (path) => (await gateway.call(path)).text === bodyFor(path);
  for (const _ of ['fresh', 'again']) expect(await Promise.all(paths.map(isWhole))).not.toContain(false);
  expect(backend.seen).toHaveLength(31);
  expect((await textOf(slow)) === bodyFor('/slow')).toBe(true);
});
