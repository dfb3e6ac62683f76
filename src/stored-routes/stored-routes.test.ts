import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { administered } from '../../test/support/admin.ts';
import { manualClock } from '../../test/support/clock.ts';
import { consul, consulStandIn, soon } from '../../test/support/consul.ts';
import { folderWith } from '../../test/support/files.ts';
import { route, serve } from '../../test/support/gateway.ts';
import { database } from '../../test/support/identity.ts';
import { eventually, service } from '../../test/support/network.ts';
import { postgres } from '../../test/support/postgres.ts';
import { redis, storageAt } from '../../test/support/redis.ts';
import { KEPT_VERSIONS } from './store.ts';

/** Each gives its settings, and a server that can be stopped. */
const STORES = {
  async Consul(context, open = consul) {
    const server = await open(context);
    return {
      server,
      GlobalConfiguration: { ServiceDiscoveryProvider: server.provider({ ConfigurationKey: 'shop/routes' }) },
    };
  },
  async PostgreSQL(context) {
    const server = await postgres(context);
    return { server, Storage: { Routes: 'Database', Database: server.url } };
  },
  async SQLite() {
    return { Storage: { Routes: 'Database', ...(await database('SQLite')).Storage } };
  },
};
const textAt = async (gateway, path = '/x') => (await gateway.call(path)).text;

test.for(Object.keys(STORES))(
  'in %s every instance follows a change, and one of two writers loses',
  async (kind, context) => {
    const { server, ...store } = await STORES[kind](context);
    const [first, a, b] = [await service('first'), await service('a'), await service('b')];
    const one = await administered({ ...store, Routes: [route(first)] });
    const two = await administered({ ...store, Routes: [route(await service('stale'))] });
    expect(await textAt(two)).toBe('first');

    const { json, headers } = await one.admin('GET', '/configuration');
    const send = ([gateway, host]) =>
      gateway.admin('POST', '/configuration', { ...json, routes: [route(host)] }, { 'If-Match': headers.etag });
    const statuses = (
      await Promise.all(
        [
          [one, a],
          [two, b],
        ].map(send),
      )
    ).map(({ status }) => status);
    expect(statuses.toSorted()).toEqual([200, expect.toBeOneOf([409, 412])]);
    for (const gateway of [one, two]) await soon(() => textAt(gateway), statuses[0] === 200 ? 'a' : 'b');

    const versions = (await two.admin('GET', '/versions')).json;
    expect(versions.map(({ author }) => author)).toEqual(['admin', 'files']);
    await two.admin('POST', `/versions/${versions[1].version}/restore`);
    await soon(() => textAt(one), 'first');
  },
);

test.for(Object.keys(STORES))('%s compares and sets, and keeps a bounded history', async (kind, context) => {
  const { server, ...settings } = await STORES[kind](context);
  const { store } = (await administered({ ...settings, Routes: [] })).gateway.keeper;
  const draft = (number) => ({ text: `{"Routes":[],"// number":${number}}`, author: 'test' });
  const { version: first } = await store.latest();
  const saved = (await Promise.all([1, 2, 3].map((number) => store.save(draft(number), first)))).filter(Boolean);
  expect(saved).toHaveLength(1);
  let [latest] = saved;
  for (let number = 4; number < KEPT_VERSIONS + 6; number++) latest = await store.save(draft(number), latest.version);
  expect([(await store.versions()).length, await store.version(first), await store.save(draft(0), first)]).toEqual([
    KEPT_VERSIONS,
    undefined,
    undefined,
  ]);
});

test.for(['Consul', 'PostgreSQL'])(
  'with %s down, an instance starts from its copy and catches up',
  async (kind, context) => {
    const { server, ...store } = await STORES[kind](context, consulStandIn);
    const settings = { ...store, Routes: [route(await service('file'))] };
    const change = async ({ admin }, text) =>
      (
        await admin('POST', '/configuration', {
          GlobalConfiguration: store.GlobalConfiguration,
          Routes: [route(await service(text))],
        })
      ).status;
    const first = await administered(settings);
    await change(first, 'stored');
    await first.close();
    await server.stop();

    await expect(administered(settings)).rejects.toThrow('no earlier copy');
    const second = await administered(settings, { folder: first.folder });
    expect([
      await textAt(second),
      await change(second, 'lost'),
      (await second.admin('GET', '/configuration')).status,
    ]).toEqual(['stored', 503, 200]);
    await server.start();
    await change(await administered(settings), 'later');
    await soon(() => textAt(second), 'later');
    expect(second.logs.filter(({ msg }) => /routes cannot be read/.test(msg))).toHaveLength(1);
  },
);

test('Redis tells of a change, and serves a new instance while the database is down', async (context) => {
  const [{ server, Storage }, cache] = [await STORES.PostgreSQL(context), await redis(context)];
  const settings = { Storage: storageAt(cache.url, Storage), Routes: [route(await service('file'))] };
  const one = await administered(settings);
  // Its clock stands still, so it never polls.
  const two = await administered(settings, { clock: manualClock() });
  await eventually(() => expect(cache.cli('pubsub', 'numsub', 'margay:routes')).toMatch(/2$/));
  await one.admin('POST', '/configuration', { Routes: [route(await service('stored'))] });
  await soon(() => textAt(two), 'stored');
  await server.stop();
  expect(await textAt(await administered(settings))).toBe('stored');
});

test('what is written straight to the Consul key is checked, and brings no other section', async () => {
  const { server, ...store } = await STORES.Consul();
  const folder = folderWith({ 'ocelot.json': store });
  const put = (body) => server.api('PUT', 'kv/shop/routes', body);
  await put({ ...store, ReRoutes: [route(await service('first'))], Plugins: ['./missing.js'] });
  const gateway = await serve(folder);
  expect(await textAt(gateway)).toBe('first');
  for (const [count, faulty] of ['{"Routes": [', '', '{"other":1}', { Routes: [{}] }].entries()) {
    await put(faulty);
    await eventually(() => expect(gateway.logs.filter(({ errors }) => errors)).toHaveLength(count + 1));
  }
  expect([await textAt(gateway), await textAt(await serve(folderWith({ 'ocelot.json': store })))]).toEqual([
    'first',
    'first',
  ]);
  await server.register('goods', await service('goods'));
  await put({ ...store, Routes: [] });
  await soon(() => gateway.status('/goods/x'), 404);
  expect(existsSync(join(folder, '.margay/margay.db'))).toBe(false);
});
