import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { sign, withSecretScheme } from '../../../test/support/authority.ts';
import { manualClock } from '../../../test/support/clock.ts';
import { margay } from '../../../test/support/command.ts';
import { folderWith } from '../../../test/support/files.ts';
import { check, routeAt, serve } from '../../../test/support/gateway.ts';
import { eventually, service, textOf } from '../../../test/support/network.ts';
import { LARGEST_KEPT_BODY } from '../../gateway/bodies.ts';
import { HeaderList } from '../../gateway/header-list.ts';
import { joined } from './join.ts';

const GUARDED = { AuthenticationOptions: { AuthenticationProviderKeys: ['Bearer'] } };
const FOLLOW_UP = { RouteKeysConfig: [{ RouteKey: 'b', JsonPath: '$[*].id', Parameter: 'id' }] };

/** `/all/{id}` joins `/a/{id}` and `/b/{id}`. `answers` are by URL; any other URL is answered with itself. */
async function joining({ answers = {}, b, aggregate, routes = () => [], global, clock } = {}) {
  const backend = await service(async (request, response) => {
    const answer = answers[request.url] ?? JSON.stringify(request.url + (await textOf(request)));
    return typeof answer === 'function' ? answer(response) : response.end(answer);
  });
  const Routes = [
    ...routes(backend),
    routeAt('/a/{id}', backend, { Key: 'a' }),
    routeAt('/b/{id}', backend, { Key: 'b', ...b }),
  ];
  const Aggregates = [{ UpstreamPathTemplate: '/all/{id}', RouteKeys: ['a', 'b'], ...aggregate }];
  const gateway = await serve(withSecretScheme(Routes, { Aggregates, GlobalConfiguration: global }), { clock });
  return { ...gateway, backend, urls: () => backend.seen.map(({ url }) => url).sort() };
}

const encoded = (encoding, bytes) => (response) => response.writeHead(200, { 'Content-Encoding': encoding }).end(bytes);

test('parts are sent at the same time, and share one request id', async () => {
  const { call, backend } = await joining({
    answers: { '/a/1': () => {}, '/b/1': () => {} },
    global: { RequestIdKey: 'Id' },
  });
  const reply = call('/all/1', { headers: { Range: 'bytes=0-1', 'If-None-Match': '"1"' } });
  await eventually(() => expect(backend.seen).toHaveLength(2));
  for (const response of backend.responses) response.end('1');
  expect((await reply).text).toBe('{"a":1,"b":1}');
  const [first, second] = backend.seen.map(({ headers }) => [
    headers.id,
    headers.range,
    headers['if-none-match'],
    headers['x-forwarded-for'],
  ]);
  expect([first, second]).toEqual([second, [expect.any(String), undefined, undefined, '127.0.0.1']]);
});

test('large numbers keep their digits, in the reply and in follow-up calls', async () => {
  const list =
    '[{"id":12345678901234567891,"note":"12345678901234567892 \\" 1","x":1.10},{"id":"x/../y?z"},{"id":null}]';
  const { call, urls } = await joining({ answers: { '/a/1': list }, aggregate: FOLLOW_UP });
  expect((await call('/all/1')).text).toContain(`{"a":${list},"b":[`);
  expect(urls()).toEqual(['/a/1', '/b/12345678901234567891', '/b/x%2F..%2Fy%3Fz']);
});

test.each([
  ['gzip', encoded('gzip', gzipSync('{"n":"é"}'))],
  ['br', encoded('br', brotliCompressSync('{"n":"é"}'))],
  ['deflate', encoded('deflate', deflateSync('{"n":"é"}'))],
  ['a BOM', '\ufeff{"n":"é"}'],
  [
    'Latin-1',
    (response) =>
      response
        .writeHead(200, { 'Content-Type': 'application/json; charset=iso-8859-1' })
        .end(Buffer.from('{"n":"é"}', 'latin1')),
  ],
])('a part in %s is read', async (_, answer) => {
  expect((await (await joining({ answers: { '/b/1': answer } })).call('/all/1')).json.b).toEqual({ n: 'é' });
});

test('the reply is valid JSON whatever the parts hold', () => {
  const bodies = fc.oneof(fc.uint8Array(), fc.json(), fc.string()).map((body) => Buffer.from(body));
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.string(), bodies), { minLength: 1 }), (parts) => {
      const results = parts.map(([key, body]) => ({ key, reply: { status: 200, headers: new HeaderList(), body } }));
      expect(Object.keys(JSON.parse(joined(results, false).body)).sort()).toEqual(
        [...new Set(parts.map(([key]) => key))].sort(),
      );
    }),
  );
});

describe("a part's protections", () => {
  test.each([
    ['IP rule', { SecurityOptions: { IPBlockedList: ['127.0.0.1'] } }, 403],
    [
      'token',
      {
        AuthenticationOptions: { AuthenticationProviderKeys: ['Bearer'] },
        UpstreamHeaderTransform: { Authorization: 'Bearer, Basic' },
      },
      401,
    ],
    ['scope', { AuthenticationOptions: { AllowedScopes: ['admin'] } }, 403],
    ['claim', { RouteClaimsRequirement: { role: 'admin' } }, 403],
  ])('its %s stops every part, follow-up or not, even where failures are only reported', async (_, b, expected) => {
    for (const aggregate of [{}, FOLLOW_UP]) {
      const { status, urls } = await joining({ b, aggregate: { ...aggregate, OnPartFailure: 'Report' } });
      expect([await status('/all/1', { token: await sign({}) }), urls()]).toEqual([expected, []]);
    }
  });

  test('its rate limit counts once, with direct calls, and counts refused callers', async () => {
    const RateLimitOptions = { Limit: 2, Period: '1m' };
    const open = await joining({ b: { RateLimitOptions } });
    expect([await open.status('/all/1'), await open.status('/b/1'), await open.status('/all/1')]).toEqual([
      200, 200, 429,
    ]);
    expect(open.urls()).toHaveLength(3);
    const { status } = await joining({ b: { ...GUARDED, RateLimitOptions }, aggregate: FOLLOW_UP });
    expect([await status('/all/1'), await status('/all/1'), await status('/all/1')]).toEqual([401, 401, 429]);
  });

  test('a claim rule judges the value that the service gets', async () => {
    const b = {
      UpstreamPathTemplate: '/b?user={id}',
      DownstreamPathTemplate: '/b',
      RouteClaimsRequirement: { sub: '{id}' },
    };
    const { call, status } = await joining({ b });
    const token = await sign({ sub: 'me' });
    expect(await status('/all/victim', { token })).toBe(403);
    expect((await call('/all/me?USER=victim&page=2', { token })).json.b).toBe('/b?user=me&page=2');
  });

  test('a value cannot add a segment, break a constraint, or reach what another route protects', async () => {
    const narrow = await joining({ b: { UpstreamPathTemplate: '/b/{id}/x', DownstreamPathTemplate: '/b/{id}/x' } });
    expect((await narrow.call('/all/1/2')).json).toEqual({ a: '/a/1/2', b: '/b/1%2F2/x' });
    expect(await (await joining({ b: { UpstreamPathTemplate: '/b/{id:int}' } })).status('/all/x')).toBe(404);
    const { status, urls } = await joining({ routes: (backend) => [routeAt('/b/admin/{rest}', backend, GUARDED)] });
    expect([await status('/all/admin/x'), await status('/all/%61dmin/x'), urls()]).toEqual([404, 404, []]);
  });
});

describe('a part that fails', () => {
  const answers = {
    '/b/500': (response) => response.writeHead(500).end('"oops"'),
    '/b/cut': (response) => response.destroy(),
  };
  test.each([
    ['Embed', '500', 200, { a: '/a/500', b: 'oops' }],
    ['Embed', 'cut', 502, { code: 'SERVICE_CLOSED' }],
    ['Fail', '500', 500, 'oops'],
    ['Report', '500', 200, { b: null, _errors: [{ part: 'b', status: 500 }] }],
    ['Report', 'cut', 200, { a: '/a/cut', b: null, _errors: [{ part: 'b', status: 502, code: 'SERVICE_CLOSED' }] }],
  ])('with %s, %s gives %i', async (OnPartFailure, id, status, body) => {
    const reply = await (await joining({ answers, aggregate: { OnPartFailure } })).call(`/all/${id}`);
    expect({ status: reply.status, body: JSON.parse(reply.text) }).toMatchObject({ status, body });
  });

  const endless = (response) => {
    const more = () => response.write('x'.repeat(65_536), (error) => error || setImmediate(more));
    more();
  };
  test.each([
    ['exactly MaxPartSize', 'x'.repeat(1000), {}, undefined],
    ['one byte more', 'x'.repeat(1001), {}, 'REPLY_TOO_LARGE'],
    ['endless', endless, {}, 'REPLY_TOO_LARGE'],
    ['a bomb', encoded('gzip, gzip', gzipSync(gzipSync(Buffer.alloc(50_000_000)))), {}, 'REPLY_TOO_LARGE'],
    ['too much with the others', 'x'.repeat(1000), { MaxAggregateSize: 1001 }, 'REPLY_TOO_LARGE'],
    ['badly compressed', encoded('gzip', 'plain'), {}, 'SERVICE_REPLY_INVALID'],
  ])('%s', async (_, answer, more, code) => {
    const { call } = await joining({ answers: { '/b/1': answer }, global: { MaxPartSize: 1000, ...more } });
    expect((await call('/all/1')).json.code).toBe(code);
  });

  test('a part that trickles meets its Timeout, and its connection is closed', async () => {
    const clock = manualClock();
    const { call, backend } = await joining({
      answers: { '/b/1': (response) => response.write('[') },
      b: { Timeout: 7 },
      clock,
    });
    const reply = call('/all/1');
    await eventually(() => expect([backend.seen.length, clock.awaits(7000)]).toEqual([2, true]));
    clock.advance(7000);
    expect((await reply).json.code).toBe('SERVICE_TIMEOUT');
    await eventually(() => expect(backend.open()).toBeLessThan(2));
  });

  test.each([
    [3, 200, 4],
    [4, 502, 1],
  ])('with MaxFollowUpCalls 3, %i values give %i', async (count, expected, calls) => {
    const list = JSON.stringify(Array.from({ length: count }, (_, id) => ({ id })));
    const { status, urls } = await joining({
      answers: { '/a/1': list },
      aggregate: { ...FOLLOW_UP, MaxFollowUpCalls: 3 },
    });
    expect([await status('/all/1'), urls().length]).toEqual([expected, calls]);
  });
});

test('every part gets the body of a POST', async () => {
  const { call, status } = await joining({ aggregate: { UpstreamHttpMethod: ['POST'] } });
  expect((await call('/all/1', { method: 'POST', body: ' q' })).json).toEqual({ a: '/a/1 q', b: '/b/1 q' });
  expect(await status('/all/1', { method: 'POST', body: 'x'.repeat(LARGEST_KEPT_BODY + 1) })).toBe(413);
});

test.each([
  ['$.items[*].id', ['1', '2']],
  ['items.[*].id', ['1', '2']],
  ['$..id', ['1', '2']],
  ["$.items[?(@.kind == 'a.b')].id", ['2']],
  ['$.user-ids', ['7', '8']],
  ["$['user-ids'][0]", ['7']],
  ['$.none', []],
])('the JsonPath %s finds %j', (JsonPath, expected) => {
  const { values } = check({ Routes: [], Aggregates: [{ RouteKeysConfig: [{ JsonPath }] }] });
  const json = '{"items":[{"id":1},{"id":2,"kind":"a.b"},{"id":1}],"user-ids":[7,8]}';
  expect(values.Aggregates[0].RouteKeysConfig[0].JsonPath(json, 10)).toEqual(expected);
});

test('explain shows each part, or the refusal of one', async () => {
  const Routes = [
    routeAt('/a/{id}', { port: 1 }, { Key: 'a' }),
    routeAt('/b/{id}', { port: 1 }, { Key: 'b', ...GUARDED }),
  ];
  const folder = folderWith({
    'ocelot.json': withSecretScheme(Routes, {
      Aggregates: [{ UpstreamPathTemplate: '/all/{id}', RouteKeys: ['a', 'b'] }],
    }),
  });
  const explain = async (...more) => (await margay(['explain', 'GET', '/all/7', '-c', folder, ...more])).stdout;
  expect(await explain()).toContain('401 CREDENTIALS_MISSING');
  expect(await explain('--claims', '{}')).toMatch(/a admits the caller, and its service gets GET \/a\/7.\s+b admits/);
});
