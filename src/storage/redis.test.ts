import { expect, test } from 'vitest';
import { soon } from '../../test/support/consul.ts';
import { routeAt, serve } from '../../test/support/gateway.ts';
import { identityServer } from '../../test/support/identity.ts';
import { eventually, freePort, service } from '../../test/support/network.ts';
import { pki } from '../../test/support/pki.ts';
import { redis, storageAt } from '../../test/support/redis.ts';

async function pair(Storage) {
  const [a, b] = [await service('a'), await service('b')];
  const Routes = [
    routeAt('/limited', a, { RateLimitOptions: { Limit: 2, Period: '1h' } }),
    routeAt('/cached', a, { CacheOptions: { TtlSeconds: 600, Region: 'goods' } }),
    routeAt('/sticky', [a, b], { LoadBalancerOptions: { Type: 'CookieStickySessions', Key: 'id', Expiry: 600_000 } }),
  ];
  const gateways = [await serve({ Routes, Storage }), await serve({ Routes, Storage })];
  let clients = 0;
  return {
    gateways,
    /** What a new client gets, going from one instance to the other. */
    async limits() {
      const headers = { 'Oc-Client': `client-${clients++}` };
      const statuses = [];
      for (const gateway of [...gateways, ...gateways]) statuses.push(await gateway.status('/limited', { headers }));
      return statuses;
    },
    /** How often the service is asked when both are. */
    async misses() {
      const before = a.seen.length;
      for (const gateway of gateways)
        expect((await gateway.call('/cached', { headers: { Host: 'shop.test' } })).text).toBe('a');
      return a.seen.length - before;
    },
    hostOf: async (index, session) =>
      (await gateways[index].call('/sticky', { headers: { Cookie: `id=${session}` } })).text,
  };
}

async function expectShared({ gateways, limits, misses, hostOf }) {
  await soon(limits, [200, 200, 429, 429]);
  await misses();
  await soon(misses, 0);
  await gateways[1].gateway.purgeCache('goods');
  expect(await misses()).toBeGreaterThan(0);
  expect([await hostOf(0, 'x'), await hostOf(0, 'y'), await hostOf(1, 'y'), await hostOf(1, 'x')]).toEqual([
    'a',
    'b',
    'b',
    'a',
  ]);
}

test('instances share limits, cache and sessions, under keys that show no client', async (context) => {
  const server = await redis(context);
  await expectShared(await pair(storageAt(`${server.url}/3`, { Name: 'shop' })));
  const keys = server.cli('-n', '3', 'keys', '*').split('\n');
  expect(
    keys.filter(
      (key) => !key.startsWith('shop:') || key.includes('client') || server.cli('-n', '3', 'ttl', key) === '-1',
    ),
  ).toEqual([]);
});

test('over TLS, with a password', async (context) => {
  const { local, ca } = pki(context);
  const server = await redis(context, (port) => [
    `tls-port ${port}`,
    `tls-cert-file ${local.files.Path}`,
    `tls-key-file ${local.files.KeyPath}`,
    'tls-auth-clients no',
    'requirepass p@ss',
  ]);
  const url = `rediss://:p%40ss@localhost:${server.spare}`;
  await expectShared(await pair(storageAt(url, { RedisCertificateAuthority: ca })));
  for (const [Storage, cause] of [
    [storageAt(url), /certificate/],
    [storageAt(`redis://:hunter2@127.0.0.1:${server.port}`), /WRONGPASS/],
  ]) {
    const { logs } = await serve({ Routes: [], Storage });
    expect(logs[0].cause).toMatch(cause);
    expect(JSON.stringify(logs)).not.toMatch(/hunter2|p(@|%40)ss/);
  }
});

test('through a Sentinel, and on after a failover', async (context) => {
  const master = await redis(context, () => ['repl-diskless-sync-delay 0']);
  const replica = await redis(context, () => [`replicaof 127.0.0.1 ${master.port}`]);
  await eventually(() => expect(replica.cli('info', 'replication')).toContain('master_link_status:up'));
  const sentinel = await redis(context, () => [`sentinel monitor main 127.0.0.1 ${master.port} 1`], ['--sentinel']);
  const fleet = await pair(storageAt(`redis+sentinel://127.0.0.1:${await freePort()},127.0.0.1:${sentinel.port}/main`));
  await expectShared(fleet);
  await eventually(() => expect(sentinel.cli('sentinel', 'failover', 'main')).toBe('OK'));
  await eventually(() => expect(replica.cli('role')).toMatch(/^master/));
  await master.stop();
  await soon(fleet.limits, [200, 200, 429, 429]);
});

test('in a cluster', async (context) => {
  const member = () => redis(context, (port) => ['cluster-enabled yes', `cluster-port ${port}`]);
  const [one, two] = [await member(), await member()];
  one.cli('cluster', 'addslotsrange', '0', '8000');
  two.cli('cluster', 'addslotsrange', '8001', '16383');
  one.cli('cluster', 'meet', '127.0.0.1', two.port, two.spare);
  for (const node of [one, two])
    await eventually(() => expect(node.cli('cluster', 'info')).toContain('cluster_state:ok'));
  const fleet = await pair(storageAt(`redis+cluster://127.0.0.1:${one.port}`));
  await expectShared(fleet);
  expect(await Promise.all(Array.from({ length: 10 }, fleet.limits))).toEqual(Array(10).fill([200, 200, 429, 429]));
  expect([one, two].map((node) => Number(node.cli('dbsize')) > 0)).toEqual([true, true]);
});

test.for(['is down', 'hangs', 'is full'])(
  'while Redis %s each instance goes on alone, and all recovers unaided',
  async (fault, context) => {
    const server = await redis(context);
    const fleet = await pair({ Redis: server.url, RedisTimeout: 1500 });
    const hosts = [await fleet.hostOf(0, 'x'), await fleet.hostOf(0, 'y')];
    const [begin, end] = {
      'is down': [server.stop, server.start],
      hangs: [() => server.child.kill('SIGSTOP'), () => server.child.kill('SIGCONT')],
      'is full': [
        () => server.cli('config', 'set', 'maxmemory', '1'),
        () => server.cli('config', 'set', 'maxmemory', '0'),
      ],
    }[fault];
    await begin();
    expect([await fleet.limits(), await fleet.misses(), await fleet.misses()]).toEqual([[200, 200, 200, 200], 2, 2]);
    expect([await fleet.hostOf(0, 'y'), await fleet.hostOf(0, 'x')]).toEqual(hosts.reverse());
    await expect(fleet.gateways[0].gateway.purgeCache('goods')).rejects.toThrow('Redis is down');
    await end();
    await soon(fleet.limits, [200, 200, 429, 429]);
    expect(fleet.gateways[0].logs.map(({ msg }) => msg)).toEqual([
      expect.stringContaining('Redis is down'),
      'Redis answers again',
    ]);
  },
);

test('with Refuse a limited route is closed until Redis is there', async (context) => {
  const server = await redis(context);
  await server.stop();
  const fleet = await pair(storageAt(server.url, { OnRedisOutage: 'Refuse' }));
  expect([await fleet.limits(), await fleet.misses()]).toEqual([[503, 503, 503, 503], 2]);
  await server.start();
  await soon(fleet.limits, [200, 200, 429, 429]);
});

test('wrong passwords are counted across instances, and in the database while Redis is down', async (context) => {
  const server = await redis(context);
  const open = () =>
    identityServer({ Lockout: { MaxFailedAccessAttempts: 2 } }, { beside: { Storage: storageAt(server.url) } });
  const [one, two] = [await open(), await open()];
  for (const instance of [one, two]) await instance.password('demo', 'wrong');
  expect((await one.password()).status).toBe(400);
  await server.stop();
  expect((await one.password()).status).toBe(200);
  for (const instance of [one, one]) await instance.password('demo', 'wrong');
  expect((await one.password()).status).toBe(400);
});
