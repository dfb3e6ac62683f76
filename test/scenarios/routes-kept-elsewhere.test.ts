import { expect, test } from 'vitest';
import { ADMIN_SECRET, adminAt } from '../support/admin.ts';
import { serveProcess } from '../support/command.ts';
import { consul, repliesTo, routeTo, soon } from '../support/consul.ts';
import { example } from '../support/examples.ts';
import { folderWith } from '../support/files.ts';
import { routeAt } from '../support/gateway.ts';
import { service } from '../support/network.ts';
import { postgres } from '../support/postgres.ts';
import { redis } from '../support/redis.ts';

test('instances follow routes that are kept in PostgreSQL and cached in Redis', async (context) => {
  const env = {
    DATABASE_URL: (await postgres(context)).url,
    REDIS_URL: (await redis(context)).url,
    ADMIN_SECRET,
    ADMIN_URLS: 'http://127.0.0.1:0',
    GOODS_PORT: (await service('goods')).port,
  };
  const [one, two] = await Promise.all([1, 2].map(() => serveProcess(example('fleet'), { env })));
  const admin = await adminAt(/"privateUrls":\["([^"]+)"/.exec(one.output)[1]);
  expect((await admin('POST', '/routes', routeAt('/orders', await service('orders')))).status).toBe(201);
  await soon(() => repliesTo(two, '/orders'), ['orders']);
  expect(await repliesTo(two, '/goods/1')).toEqual(['goods']);
});

test('instances follow the Consul key', async (context) => {
  const agent = await consul(context);
  await agent.register('goods', await service('goods'));
  const GlobalConfiguration = { ServiceDiscoveryProvider: agent.provider({ ConfigurationKey: 'Shop' }) };
  const instances = await Promise.all(
    [1, 2].map(() => serveProcess(folderWith({ 'ocelot.json': { Routes: [], GlobalConfiguration } }))),
  );
  await agent.api('PUT', 'kv/Shop', { Routes: [routeTo('goods')], GlobalConfiguration });
  for (const instance of instances) await soon(() => repliesTo(instance, '/goods'), ['goods']);
});
