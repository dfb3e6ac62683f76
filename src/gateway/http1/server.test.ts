import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { withSecretScheme } from '../../../test/support/authority.ts';
import { manualClock } from '../../../test/support/clock.ts';
import { route, serve } from '../../../test/support/gateway.ts';
import { eventually, rawCaller, rawService, service } from '../../../test/support/network.ts';

async function setUp(GlobalConfiguration, options, answer) {
  const backend = await service(answer);
  return { backend, gateway: await serve({ Routes: [route(backend)], GlobalConfiguration }, options) };
}

const get = (lines = '', target = '/') => `GET ${target} HTTP/1.1\r\nHost: a\r\n${lines}\r\n`;
const post = (lines, body = '') => `POST / HTTP/1.1\r\nHost: a\r\n${lines}\r\n\r\n${body}`;
const headerOfSize = (total) => `A: ${'a'.repeat(total - get('A: \r\n').length + 2)}\r\n`;

test.each([
  ['not HTTP', 'hello\r\n\r\n', 400],
  ['no Host', 'GET / HTTP/1.1\r\n\r\n', 400],
  ['two Hosts', get('Host: b\r\n'), 400],
  ['a Host with a path', 'GET / HTTP/1.1\r\nHost: a/b\r\n\r\n', 400],
  ['a length and chunks', post('Content-Length: 5\r\nTransfer-Encoding: chunked', '0\r\n\r\n'), 400],
  ['two lengths', post('Content-Length: 1\r\nContent-Length: 2', 'ab'), 400],
  ['another coding', post('Transfer-Encoding: gzip, chunked', '0\r\n\r\n'), 400],
  ['a NUL in the path', get('', '/a%00b'), 400],
  ['a fragment', get('', '/a#b'), 400],
  ['a header that is not ASCII', get('A: \xe9\r\n'), 400],
  ['CONNECT', 'CONNECT a:1 HTTP/1.1\r\nHost: a\r\n\r\n', 400],
  ['a request line over the limit', get('', `/${'a'.repeat(65_536)}`), 414],
  ['headers a byte over the limit', get(headerOfSize(65_537)), 431],
  ['headers far over the limit', get(headerOfSize(500_000)), 431],
  ['201 headers', get('A: a\r\n'.repeat(200)), 431],
  ['a length over the limit', post('Content-Length: 30000001'), 413],
])('%s is refused, and the gateway lives', async (_, text, status) => {
  const { gateway, backend } = await setUp();
  expect(await rawCaller(gateway.url, text).status()).toBe(status);
  expect(backend.seen).toEqual([]);
  expect(await gateway.status('/')).toBe(200);
});

test.each([
  ['headers of exactly the limit', get(headerOfSize(65_536))],
  ['200 headers', get('A: a\r\n'.repeat(199))],
  ['an absolute target', get('', 'http://b/path')],
])('%s pass', async (_, text) => {
  expect(await rawCaller((await setUp()).gateway.url, text).status()).toBe(200);
});

test('a chunked body is held to MaxRequestBodySize', async () => {
  const { gateway } = await setUp({ MaxRequestBodySize: 10 });
  const send = (body) => gateway.status('/', { method: 'POST', headers: { 'Transfer-Encoding': 'chunked' }, body });
  expect([await send('a'.repeat(10)), await send('a'.repeat(11))]).toEqual([200, 413]);
});

describe('a slow caller', () => {
  test('gets 408 for headers that do not come', async () => {
    const { gateway } = await setUp({ RequestHeadersTimeout: 1 });
    expect(await rawCaller(gateway.url, 'GET / HTTP/1.1\r\n').status()).toBe(408);
  });

  test('gets 408 for a body that falls silent, and the service is released', async () => {
    const clock = manualClock();
    const { gateway, backend } = await setUp({ RequestBodyTimeout: 9 }, { clock });
    const caller = rawCaller(gateway.url, post('Content-Length: 5', 'ab'));
    await eventually(() => expect(backend.seen.length === 1 && clock.awaits(9000)).toBe(true));
    clock.advance(9000);
    expect(await caller.status()).toBe(408);
    await eventually(() => expect(backend.open()).toBe(0));
  });

  test('is dropped when it stops reading', async () => {
    const clock = manualClock();
    const flood = (_, response) => response.write(Buffer.alloc(50_000_000));
    const { gateway, backend } = await setUp({ ResponseSendTimeout: 9 }, { clock }, flood);
    await once(gateway.begin('/').end(), 'response');
    await eventually(() => {
      clock.advance(9000);
      expect(backend.open()).toBe(0);
    });
  });

  test('loses an idle connection after KeepAliveTimeout', async () => {
    const caller = rawCaller((await setUp({ KeepAliveTimeout: 1 })).gateway.url, get());
    await caller.closed;
    expect(caller.received).toContain('200 OK');
  });
});

test('pipelined requests are answered in order', async () => {
  const slowFirst = ({ url }, response) => setTimeout(() => response.end(`<${url}>`), url === '/1' ? 30 : 0);
  const { gateway } = await setUp(undefined, undefined, slowFirst);
  const caller = rawCaller(gateway.url, get('', '/1') + get('', '/2') + get('Connection: close\r\n', '/3'));
  await caller.closed;
  expect(caller.received.match(/<.*?>/g)).toEqual(['</1>', '</2>', '</3>']);
});

test('100 Continue is sent only to a caller who is let in', async () => {
  const expecting = post('Expect: 100-continue\r\nContent-Length: 2');
  const { gateway, backend } = await setUp();
  const caller = rawCaller(gateway.url, expecting);
  expect(await caller.status()).toBe(100);
  caller.socket.write('ab');
  await eventually(() => expect(backend.seen[0].body).toBe('ab'));

  const guarded = await serve(withSecretScheme([route(backend, { AuthenticationOptions: { AllowedScopes: ['a'] } })]));
  expect(await rawCaller(guarded.url, expecting).status()).toBe(401);
});

test('an offer to upgrade is dropped, and the body still arrives', async () => {
  const { gateway, backend } = await setUp();
  const text = post(
    'Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: a\r\nContent-Length: 2',
    'ab',
  );
  expect(await rawCaller(gateway.url, text).status()).toBe(200);
  expect(backend.seen[0].body).toBe('ab');
  expect(backend.seen[0].rawHeaders.join()).not.toMatch(/upgrade|http2/i);
});

test.each(['Content-Length: 2\r\n\r\nok', 'Transfer-Encoding: chunked\r\n\r\n'])(
  "a reply's header bytes pass unchanged (case %#)",
  async (rest) => {
    const line = `Content-Disposition: attachment; filename="${Buffer.from('报告é').toString('latin1')}"\r\n`;
    const backend = await rawService((socket) => socket.write(`HTTP/1.1 299 Fine\r\n${line}${rest}`, 'latin1'));
    const caller = rawCaller((await serve({ Routes: [route(backend)] })).url, get());
    await eventually(() => expect(caller.received).toContain(`HTTP/1.1 299 Fine\r\n${line}`));
  },
);

test('a reply to HEAD keeps its length', async () => {
  const { gateway } = await setUp(undefined, undefined, (_, response) => response.setHeader('Content-Length', 9).end());
  expect((await gateway.call('/', { method: 'HEAD' })).headers['content-length']).toBe('9');
});

test('AllowedHosts refuses other hosts', async () => {
  const gateway = await serve({ Routes: [route(await service())], AllowedHosts: 'shop.test;*.shop.test' });
  const statusFor = (Host) => gateway.status('/', { headers: { Host } });
  expect(await Promise.all(['SHOP.test:1', 'a.shop.test', 'myshop.test'].map(statusFor))).toEqual([200, 200, 400]);
});
