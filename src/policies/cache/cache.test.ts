import { once } from 'node:events';
import { expect, test } from 'vitest';
import { withSecretScheme } from '../../../test/support/authority.ts';
import { manualClock } from '../../../test/support/clock.ts';
import { route, serve } from '../../../test/support/gateway.ts';
import { eventually, service } from '../../../test/support/network.ts';
import { LARGEST_KEPT_BODY } from '../../gateway/bodies.ts';
import { LONGEST_RECORDING_WAIT } from './flights.ts';

/** The service numbers its replies, unless `answer` is given. */
async function cached(options = {}, { headers = {}, answer, global, more } = {}) {
  const clock = manualClock();
  const backend = await service(
    answer ??
      ((request, response) =>
        request.resume().on('end', () => response.writeHead(200, headers).end(String(backend.seen.length)))),
  );
  const settings = withSecretScheme(
    [route(backend, { CacheOptions: { TtlSeconds: 10, Region: 'r', ...options }, ...more })],
    { GlobalConfiguration: global },
  );
  settings.Authentication.Schemes.Bearer.TokenHeader = 'token';
  const gateway = await serve(settings, { clock });
  const seen = (count) => eventually(() => expect(backend.seen).toHaveLength(count));
  const inFlight = (count) => eventually(() => expect(gateway.gateway.inFlight).toBe(count));
  return { ...gateway, clock, backend, seen, inFlight, text: async (...args) => (await gateway.call(...args)).text };
}

test('concurrent misses make one call, also when the reply is a stream', async () => {
  const { text, backend, inFlight, seen } = await cached({}, { answer: () => {} });
  const texts = Promise.all(Array.from({ length: 20 }, () => text('/')));
  await Promise.all([inFlight(20), seen(1)]);
  backend.responses[0].write('a', () => setTimeout(() => backend.responses[0].end('b'), 20));
  expect(new Set(await texts)).toEqual(new Set(['ab']));
  expect(backend.seen).toHaveLength(1);
});

test('when the first caller leaves, one of the waiting takes over', async () => {
  const { text, begin, backend, seen, inFlight } = await cached({}, { answer: () => {} });
  const first = begin('/').end();
  await seen(1);
  const texts = Promise.all([text('/'), text('/')]);
  await inFlight(3);
  first.destroy();
  await seen(2);
  backend.responses[1].end('ok');
  expect(await texts).toEqual(['ok', 'ok']);
});

test('those who waited for a reply with a cookie each get their own', async () => {
  const { text, backend, seen, inFlight } = await cached(
    {},
    { answer: (_, response) => backend.seen.length > 1 && response.end('own') },
  );
  const first = text('/');
  await seen(1);
  const second = text('/');
  await inFlight(2);
  backend.responses[0].writeHead(200, { 'Set-Cookie': 's=1' }).end('private');
  expect([await first, await second]).toEqual(['private', 'own']);
});

test('an endless reply streams, and holds others for a stated time only', async () => {
  const { begin, clock, seen, inFlight } = await cached({}, { answer: (_, response) => response.write('tick') });
  const [reply] = await once(begin('/').end(), 'response');
  await once(reply, 'data');
  begin('/').end();
  await inFlight(2);
  clock.advance(LONGEST_RECORDING_WAIT);
  await seen(2);
});

test.each([
  [1000, true, 1],
  [1001, true, 2],
  [1000, false, 1],
  [500_000, false, 2],
])('with MaxBodySize 1000, %i bytes (length given: %s) arrive whole, in %i calls', async (size, hasLength, calls) => {
  const answer = (_, response) =>
    hasLength
      ? response.end('x'.repeat(size))
      : response.write('x', () => setTimeout(() => response.end('x'.repeat(size - 1)), 10));
  const { text, backend } = await cached({ MaxBodySize: 1000 }, { answer });
  expect([(await text('/')).length, (await text('/')).length, backend.seen.length]).toEqual([size, size, calls]);
});

test('a reply that is cut is not kept', async () => {
  const { text, backend } = await cached(
    {},
    {
      answer: (_, response) =>
        backend.seen.length > 1
          ? response.end('whole')
          : response.write('ha', () => setTimeout(() => response.destroy(), 20)),
    },
  );
  await expect(text('/')).rejects.toThrow();
  expect(await text('/')).toBe('whole');
});

test("Age counts from the service's own, and ETag and Last-Modified give 304, on a miss too", async () => {
  const headers = {
    Age: '100',
    ETag: 'W/"v,1"',
    'Last-Modified': new Date(2e12).toUTCString(),
    'Content-Type': 'text/plain',
  };
  const { call, status, clock, backend } = await cached({}, { headers });
  expect(await status('/', { headers: { 'If-None-Match': '"v,1"' } })).toBe(304);
  clock.advance(3500);
  expect(await call('/', { headers: { 'If-None-Match': '"a", W/"v,1"' } })).toMatchObject({
    status: 304,
    text: '',
    headers: { age: '103', etag: 'W/"v,1"' },
  });
  expect(
    await call('/', { headers: { 'If-None-Match': '"v"', 'If-Modified-Since': headers['Last-Modified'] } }),
  ).toMatchObject({ status: 200, text: '1' });
  expect(await status('/', { headers: { 'If-Modified-Since': headers['Last-Modified'] } })).toBe(304);
  expect(await status('/', { headers: { 'If-Modified-Since': 'soon' } })).toBe(200);
  expect(backend.seen.map((request) => request.headers['if-none-match'])).toEqual([undefined]);
});

test('a conditional miss still fills the cache from a stream', async () => {
  const answer = (_, response) =>
    response.writeHead(200, { ETag: '"1"' }).write('a', () => setTimeout(() => response.end('b'), 20));
  const { status, text, backend } = await cached({}, { answer });
  expect([await status('/', { headers: { 'If-None-Match': '"1"' } }), await text('/'), backend.seen.length]).toEqual([
    304,
    'ab',
    1,
  ]);
});

test.each([
  [0, 502],
  [60, 200],
])(
  'with StaleIfErrorSeconds %i, a dead service gives %i, until that time is over',
  async (StaleIfErrorSeconds, expected) => {
    const { call, status, clock, backend } = await cached({ StaleIfErrorSeconds });
    await call('/');
    backend.stop();
    clock.advance(69_000);
    expect(await status('/')).toBe(expected);
    clock.advance(1000);
    expect(await status('/')).toBe(502);
  },
);

test.each(['token', 'X-Api-Key', 'X_Api_Key', 'X-Forwarded-Host', 'X-HTTP-Method-Override', 'OC-Cache-Control'])(
  'callers who differ in %s share nothing',
  async (name) => {
    const { text } = await cached({}, { more: { RemoveRequestHeaders: ['token'] } });
    const withValue = (value) => text('/', { headers: { [name]: value } });
    expect([await withValue('a'), await withValue('b'), await text('/'), await withValue('a')]).toEqual([
      '1',
      '2',
      '3',
      '1',
    ]);
  },
);

test.each([
  [{ 'Cache-Control': 'max-age=5, private' }, {}, '2'],
  [{ 'Cache-Control': 'private' }, { Cookie: 's=1' }, '1'],
  [{ Vary: 'Accept, *' }, {}, '2'],
  [{ 'Content-Type': 'text/event-stream' }, {}, '2'],
])('after a reply with %j, a caller with %j gets reply %s', async (headers, sent, expected) => {
  const { text } = await cached({}, { headers });
  await text('/', { headers: sent });
  expect(await text('/', { headers: sent })).toBe(expected);
});

test('a compressed reply goes only to callers who asked as the first did', async () => {
  const { text } = await cached({}, { headers: { 'Content-Encoding': 'gzip' } });
  const gzip = { headers: { 'Accept-Encoding': 'gzip' } };
  expect([await text('/', gzip), await text('/'), await text('/', gzip)]).toEqual(['1', '2', '1']);
});

test("a GET with a body cannot plant its reply as everyone's", async () => {
  const { text } = await cached();
  expect([await text('/', { body: 'q', headers: { 'Content-Length': 1 } }), await text('/')]).toEqual(['1', '2']);
});

test('a chunked body is hashed, and one too large for that is passed on whole', async () => {
  const { text, backend } = await cached({ EnableContentHashing: true }, { answer: 'ok' });
  const large = 'x'.repeat(LARGEST_KEPT_BODY + 70_000);
  for (const body of ['a', 'a', 'b', large, large])
    await text('/', { method: 'POST', body, headers: { 'Transfer-Encoding': 'chunked' } });
  expect(backend.seen.map(({ body }) => body.length)).toEqual([1, 1, large.length, large.length]);
});

test('a reply that a purge overtakes is not kept', async () => {
  const { text, gateway, backend, seen } = await cached(
    {},
    { answer: (_, response) => backend.seen.length > 1 && response.end('new') },
  );
  const first = text('/');
  await seen(1);
  await gateway.purgeCache('r');
  backend.responses[0].end('old');
  expect([await first, await text('/')]).toEqual(['old', 'new']);
});

test('past MaxCacheSize the least recently used reply goes', async () => {
  const { text, backend } = await cached({}, { answer: 'x'.repeat(30_000), global: { MaxCacheSize: 65_536 } });
  for (const path of ['/a', '/b', '/a', '/c', '/a', '/b']) await text(path);
  expect(backend.seen.map(({ url }) => url)).toEqual(['/a', '/b', '/c', '/b']);
});

test('a transform of the reply is not applied twice', async () => {
  const { call } = await cached(
    {},
    { headers: { 'X-Tag': 'a' }, more: { DownstreamHeaderTransform: { 'X-Tag': 'a, aa' } } },
  );
  await call('/');
  expect((await call('/')).headers['x-tag']).toBe('aa');
});
