import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SECRET, sign, withSecretScheme } from '../../../test/support/authority.ts';
import { manualClock } from '../../../test/support/clock.ts';
import { check, route, serve } from '../../../test/support/gateway.ts';
import { eventually, service } from '../../../test/support/network.ts';
import { silentLog } from '../../telemetry/log.ts';
import { advance } from './counters.ts';
import { MemoryCounters } from './memory-counters.ts';
import { formatMessage } from './replies.ts';

async function limitedBy(RateLimitOptions, { global, answer, more } = {}) {
  const clock = manualClock();
  const backend = await service(answer);
  const gateway = await serve(
    withSecretScheme([route(backend, { RateLimitOptions, ...more })], { GlobalConfiguration: global }),
    { clock },
  );
  const admitted = async (count, options) => {
    const statuses = await Promise.all(Array.from({ length: count }, () => gateway.status('/', options)));
    return statuses.filter((status) => status === 200).length;
  };
  return { ...gateway, clock, backend, admitted };
}

const as = (id) => ({ headers: { 'Oc-Client': id } });

test('Retry-After is whole seconds, and true', async () => {
  const { call, status, clock } = await limitedBy({ Limit: 1, Period: '10s' });
  await call('/');
  clock.advance(2500);
  expect((await call('/')).headers['retry-after']).toBe('8');
  clock.advance(7499);
  expect(await status('/')).toBe(429);
  clock.advance(1);
  expect(await status('/')).toBe(200);
});

test.each([
  [false, 9],
  [true, 2],
])('where two periods meet, with SlidingWindow %s, %i more get in', async (SlidingWindow, more) => {
  const { admitted, clock } = await limitedBy({ Limit: 10, Period: '10s', SlidingWindow });
  await admitted(1);
  clock.advance(9000);
  expect(await admitted(20)).toBe(9);
  clock.advance(3000);
  expect(await admitted(9)).toBe(more);
});

test('by address, a header changes nothing, and an IPv6 /64 is one client', async () => {
  const { status } = await limitedBy(
    { Limit: 1, Period: '1m', CountBy: 'Address' },
    { global: { TrustedProxies: ['127.0.0.1'] } },
  );
  const statuses = [];
  for (const from of ['192.0.2.1', '192.0.2.1', '192.0.2.2', '2001:db8::1', '2001:db8::2', '2001:db8:0:1::1'])
    statuses.push(await status('/', { headers: { 'X-Forwarded-For': from, 'Oc-Client': statuses.length } }));
  expect(statuses).toEqual([200, 429, 200, 200, 429, 200]);
});

test("a header cannot drain an address's quota", async () => {
  const { status } = await limitedBy({ Limit: 1, Period: '1m' });
  expect([await status('/', as('127.0.0.1')), await status('/', as('address 127.0.0.1')), await status('/')]).toEqual([
    200, 200, 200,
  ]);
});

test('by claim, a new token is no new quota, and a forged one drains nobody', async () => {
  const more = { AuthenticationOptions: { AuthenticationProviderKeys: ['Bearer'] } };
  const { admitted } = await limitedBy({ Limit: 2, Period: '1m', CountBy: 'Claim' }, { more });
  expect(await admitted(3, { token: await sign({ sub: '1' }, `${SECRET}!`) })).toBe(0);
  expect(await admitted(3, { token: await sign({ sub: '1', jti: 'a' }) })).toBe(2);
  expect(await admitted(3, { token: await sign({ sub: '1', jti: 'b' }) })).toBe(0);
  expect(await admitted(3, { token: await sign({ sub: '2' }) })).toBe(2);
});

test('by API key, however the key is spelt, and with or without a name', async () => {
  const [named, nameless] = ['a-key-with-a-name-1', 'a-key-without-one-2'];
  const { status } = await serve({
    Routes: [
      route(await service(), {
        AuthenticationOptions: { AuthenticationProviderKeys: ['Keys'] },
        RateLimitOptions: { Limit: 1, Period: '1m', CountBy: 'ApiKey', ClientLimits: { gold: 2 } },
      }),
    ],
    Authentication: { Schemes: { Keys: { ApiKeys: [{ Name: 'gold', Secret: named }, { Secret: nameless }] } } },
  });
  const statuses = [];
  for (const key of [named, named, named, nameless, `ApiKey ${nameless}`])
    statuses.push(await status('/', { headers: { 'X-Api-Key': key } }));
  expect(statuses).toEqual([200, 200, 429, 200, 429]);
});

test('requests in flight are capped, and one that is abandoned frees its place', async () => {
  const { begin, status, call, backend } = await limitedBy(
    { MaxConcurrentRequests: 2, MaxConcurrentRequestsPerClient: 1 },
    { answer: ({ url }, response) => url === '/' && response.end() },
  );
  const held = begin('/held', as('p')).end();
  await eventually(() => expect(backend.seen).toHaveLength(1));
  expect([await status('/', as('p')), await status('/', as('q'))]).toEqual([429, 200]);
  begin('/held', as('q')).end();
  await eventually(() => expect(backend.seen).toHaveLength(3));
  expect(await call('/', as('r'))).toMatchObject({ status: 503, headers: { 'retry-after': '1' } });
  held.destroy();
  await eventually(async () => expect(await status('/', as('p'))).toBe(200));
});

test("a route's new spelling beats the global old one", async () => {
  const global = { RateLimitOptions: { HttpStatusCode: 999, DisableRateLimitHeaders: true, PeriodTimespan: 600 } };
  const { call } = await limitedBy(
    { Limit: 1, Period: '1s', StatusCode: 418, EnableHeaders: true, Wait: '5s' },
    { global },
  );
  await call('/');
  expect(await call('/')).toMatchObject({ status: 418, headers: { 'retry-after': '5' } });
});

test.each([
  [{ Limit: 0, Period: '1s' }, ['VALUE_INVALID'], []],
  [{ EnableRateLimiting: true }, ['VALUE_INVALID'], []],
  [{ Limit: 1 }, ['VALUE_INVALID'], []],
  [{ Limit: 1, Period: '10' }, ['VALUE_INVALID'], []],
  [{ EnableRateLimiting: false, Limit: 0, Period: null }, [], []],
  [{ Limit: 0, Period: '1s', ClientLimits: { a: 1 } }, [], []],
  [{ Limit: 1, Period: '1s', StatusCode: 8888 }, [], ['VALUE_DOUBTFUL']],
  [{ Limit: 1, Period: '1m', PeriodTimespan: 1 }, [], ['VALUE_DOUBTFUL']],
  [{ Limit: 1, Period: '1m', ClientIdClaim: 'sub' }, [], ['VALUE_DOUBTFUL']],
  [{ Limit: 1, Period: '1m', CountBy: 'Address', ClientIdHeader: 'X-Id' }, [], ['SETTING_INACTIVE']],
])('check on %j', (RateLimitOptions, errors, warnings) => {
  expect(check({ Routes: [route({ port: 1 }, { RateLimitOptions })] })).toMatchObject({ errors, warnings });
});

test.each([
  ['{{"limit":{0}}}', '{"limit":3}'],
  ['{"a":{"b":"{1}"}}', '{"a":{"b":"1m"}}'],
  ['{2} $& {0}', '{2} $& 3'],
])('the message %s', (message, expected) => expect(formatMessage(message, 3, '1m')).toBe(expected));

test('a flood of ids frees nobody, and once the table is full uses up only its own address', () => {
  const counters = new MemoryCounters(1000, manualClock(), silentLog);
  const admits = (key, address) =>
    counters.count(key, { limit: 1, period: 60_000, wait: 0, slides: false }, () => address).isAdmitted;
  expect([admits('over', 'a'), admits('over', 'a')]).toEqual([true, false]);
  const flood = Array.from({ length: 100_000 }, (_, id) => admits(`id ${id}`, 'flooder')).filter(Boolean).length;
  expect(flood).toBeGreaterThan(1000);
  expect(flood).toBeLessThan(1300);
  expect([admits('over', 'a'), admits('newcomer', 'b'), admits('newcomer', 'b')]).toEqual([false, true, false]);
});

test('no period admits more than the limit, and a client that waits as it is told gets in', () => {
  const quotas = fc.record({
    limit: fc.integer({ min: 1, max: 5 }),
    period: fc.constant(1000),
    wait: fc.constantFrom(0, 1500),
    slides: fc.boolean(),
  });
  fc.assert(
    fc.property(quotas, fc.array(fc.nat(400), { maxLength: 60 }), (quota, gaps) => {
      const counter = { expires: 0, count: 0, previous: 0 };
      let now = 1;
      for (const gap of gaps) {
        now += gap;
        const { isAdmitted, resetsIn } = advance(counter, quota, now);
        expect(counter.count).toBeLessThanOrEqual(quota.limit);
        if (!isAdmitted) expect(advance({ ...counter }, quota, now + resetsIn).isAdmitted).toBe(true);
      }
    }),
  );
});
