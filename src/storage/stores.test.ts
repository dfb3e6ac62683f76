import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { manualClock } from '../../test/support/clock.ts';
import { check } from '../../test/support/gateway.ts';
import { database } from '../../test/support/identity.ts';
import { sharedRedis } from '../../test/support/redis.ts';
import { systemClock } from '../clock.ts';
import { StoredAttempts } from '../identity/stores/attempts.ts';
import { RedisAttempts } from '../identity/stores/redis-attempts.ts';
import { RedisCache } from '../policies/cache/redis-cache.ts';
import { MemoryCache } from '../policies/cache/store.ts';
import { advance } from '../policies/rate-limit/counters.ts';
import { MemoryCounters } from '../policies/rate-limit/memory-counters.ts';
import { RedisCounters } from '../policies/rate-limit/redis-counters.ts';
import { MemoryTies, RedisTies } from '../services/balancing/ties.ts';
import { silentLog } from '../telemetry/log.ts';
import { Database } from './database.ts';
import { parseRedisAddress } from './redis-address.ts';

const REPLY = {
  status: 200,
  reason: 'Fine',
  lines: ['ETag', '"ÿ"'],
  body: Buffer.from([0, 10, 255]),
  length: 3,
  bornAt: 1,
  freshUntil: 2,
};
const QUOTA = { limit: 3, period: 60_000, wait: 0, slides: false };

describe.each(['memory', 'Redis'])('in %s', (kind) => {
  async function stores(context) {
    const clock = manualClock();
    if (kind === 'memory')
      return {
        clock,
        counters: new MemoryCounters(10_000, clock, silentLog),
        cache: new MemoryCache(1e6, clock),
        ties: new MemoryTies(clock),
      };
    const shared = await sharedRedis(context, clock);
    // A new one for each call, as if each came from another instance.
    return {
      clock,
      counters: new RedisCounters(shared),
      cache: new RedisCache(shared, clock),
      ties: { tie: (...all) => new RedisTies(shared, clock).tie(...all) },
    };
  }

  test('parallel counts admit exactly the limit', async (context) => {
    const { counters } = await stores(context);
    const tallies = await Promise.all(
      Array.from({ length: 600 }, (_, index) => counters.count(`client ${index % 2}`, QUOTA)),
    );
    expect(tallies.filter(({ isAdmitted }) => isAdmitted).map(({ remaining }) => remaining)).toEqual([
      2, 2, 1, 1, 0, 0,
    ]);
  });

  test('windows, waits and slides follow the one rule', async (context) => {
    const { clock, counters } = await stores(context);
    const seconds = (most) => fc.nat(most).map((count) => count * 10_000);
    const quotas = fc.record({
      limit: fc.integer({ min: 1, max: 4 }),
      period: seconds(9).map((time) => time + 10_000),
      wait: seconds(2),
      slides: fc.boolean(),
    });
    let runs = 0;
    await fc.assert(
      fc.asyncProperty(
        quotas,
        fc.array(fc.oneof(fc.constant(0), fc.nat(40_000)), { maxLength: 25, size: 'max' }),
        async (quota, pauses) => {
          const [key, model] = [`run ${runs++}`, { expires: 0, count: 0, previous: 0 }];
          for (const pause of pauses) {
            clock.advance(pause);
            expect(await counters.count(key, quota)).toEqual(advance(model, quota, clock.now()));
          }
        },
      ),
    );
  });

  test('the cache keeps bytes for their lifetime', async (context) => {
    const { clock, cache } = await stores(context);
    const { generation } = await cache.find('goods', 'a');
    await cache.keep('goods', 'a', REPLY, 60_000, generation);
    await cache.keep('goods', 'b', { vary: ['accept'] }, 90_000, generation);
    const entries = async () => [(await cache.find('goods', 'a')).entry, (await cache.find('goods', 'b')).entry];
    expect(await entries()).toEqual([REPLY, { vary: ['accept'] }]);
    clock.advance(60_000);
    expect(await entries()).toEqual([undefined, { vary: ['accept'] }]);
  });

  test('a purge empties one region, and voids what was on its way', async (context) => {
    const { cache } = await stores(context);
    const [goods, orders] = [await cache.find('goods', 'a'), await cache.find('orders', 'b')];
    await cache.keep('goods', 'a', REPLY, 60_000, goods.generation);
    await cache.keep('orders', 'b', REPLY, 60_000, orders.generation);
    await cache.purge('goods');
    await cache.find('goods', 'a');
    await cache.keep('goods', 'c', REPLY, 60_000, goods.generation);
    const found = [await cache.find('goods', 'a'), await cache.find('goods', 'c'), await cache.find('orders', 'b')];
    expect(found.map(({ entry }) => entry?.status)).toEqual([undefined, undefined, 200]);
  });

  test("a session's first host wins, until it is replaced", async (context) => {
    const { ties } = await stores(context);
    const offers = [
      undefined,
      { host: 'a' },
      { host: 'b' },
      { host: 'c', replacing: 'a' },
      { host: 'd', replacing: 'a' },
      undefined,
    ];
    const hosts = [];
    for (const offer of offers) hosts.push(await ties.tie('session', 60_000, offer));
    expect(hosts).toEqual([undefined, 'a', 'a', 'c', 'c', 'c']);
  });
});

test.for(['SQLite', 'Redis'])('attempts in %s are admitted, refunded and cleared', async (kind, context) => {
  const db = await Database.open((await database('SQLite')).address);
  onTestFinished(() => db.close());
  const stored = new StoredAttempts(db, systemClock);
  const attempts = kind === 'Redis' ? new RedisAttempts(await sharedRedis(context, systemClock), stored) : stored;
  const admit = () => attempts.admit('demo', 2, 60);
  await admit();
  await attempts.refund('demo');
  expect(await Promise.all([admit(), admit(), admit()])).toEqual([true, true, false]);
  await attempts.clear('demo');
  expect(await admit()).toBe(true);
});

test('a Redis URL gives its parts back, and a fault never shows the password', () => {
  fc.assert(
    fc.property(fc.string({ minLength: 1 }), fc.integer({ min: 1, max: 65_535 }), (password, port) => {
      const parsed = parseRedisAddress(`rediss+sentinel://u:${encodeURIComponent(password)}@a,[::1]:${port}/main/2`);
      const nodes = [
        { host: 'a', port: 26_379 },
        { host: '::1', port },
      ];
      expect(parsed).toEqual({
        kind: 'sentinel',
        isSecure: true,
        username: 'u',
        password,
        nodes,
        master: 'main',
        db: 2,
      });
    }),
  );
  for (const Redis of [
    'host:6379,password=hunter2',
    'redis://:hunter2@a,b',
    'redis://:hunter2%@a',
    'redis+sentinel://:hunter2@a',
    'redis+cluster://:hunter2@a/1',
    'redis://:hunter2@a:0',
  ]) {
    const { errors, problems } = check({ Routes: [], Storage: { Redis } });
    expect([errors, problems[0].message.includes('hunter2')]).toEqual([['VALUE_INVALID'], false]);
  }
});
