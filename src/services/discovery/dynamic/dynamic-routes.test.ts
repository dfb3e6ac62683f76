import { expect, test } from 'vitest';
import { consulStandIn } from '../../../../test/support/consul.ts';
import { check, routeAt, serve } from '../../../../test/support/gateway.ts';
import { service } from '../../../../test/support/network.ts';
import { stateOf } from '../../../gateway/state.ts';

async function dynamic(global = {}, more = {}) {
  const [agent, goods, orders] = [await consulStandIn(), await service('goods'), await service('orders')];
  await agent.register('goods', goods);
  await agent.register('orders', orders);
  const settings = {
    Routes: [],
    GlobalConfiguration: { ServiceDiscoveryProvider: agent.provider(), DownstreamScheme: 'http', ...global },
    ...more,
  };
  return { agent, goods, settings, ...(await serve(settings)) };
}

test('the first segment names the service, which gets the rest', async () => {
  const { goods, call, status, settings } = await dynamic();
  expect((await call('/goods/api/1?q=a%20b')).text).toBe('goods');
  await call('/goods');
  expect(goods.seen.map(({ url }) => url)).toEqual(['/api/1?q=a%20b', '/']);
  expect([
    await status('/unknown/x'),
    await status('/consul/v1/kv'),
    await status('/'),
    await status('/a%2Fb/x'),
  ]).toEqual([503, 404, 404, 404]);
  expect(check(settings).warnings).toEqual(['TARGET_EXPOSED']);
});

test('an entry protects its service under every spelling', async () => {
  const { status } = await dynamic(
    {},
    { DynamicRoutes: [{ ServiceName: 'Goods', SecurityOptions: { IPBlockedList: ['127.0.0.1'] } }] },
  );
  for (const name of ['goods', 'GOODS', '%67oods', 'orders/../goods', '/goods', 'goods%20', 'goods;a'])
    expect([403, 404]).toContain(await status(`/${name}/x`));
  expect([await status('/GOODS/x'), await status('/orders/x')]).toEqual([403, 200]);
});

test('global options reach each service, and limits and cache are its own', async () => {
  const { call, status } = await dynamic(
    { RateLimitOptions: { Limit: 2, Period: '1h' }, CacheOptions: { TtlSeconds: 60 } },
    { DynamicRoutes: [{ ServiceName: 'goods', RateLimitRule: { Limit: 1, Period: '1h' } }] },
  );
  expect([(await call('/goods/x')).text, (await call('/orders/x')).text]).toEqual(['goods', 'orders']);
  expect([await status('/goods/x'), await status('/ORDERS/x'), await status('/orders/x')]).toEqual([429, 200, 429]);
});

test('a service that is not allowed is never looked up', async () => {
  const { agent, status } = await dynamic({ DynamicRoutingOptions: { AllowedServices: ['good*'] } });
  expect([await status('/goods/x'), await status('/orders/x')]).toEqual([200, 404]);
  expect(agent.seen.join()).not.toContain('health/service/orders');
});

test('made-up names push out only each other', async () => {
  const { status, gateway } = await dynamic({ DynamicRoutingOptions: { MaxServices: 2 } });
  expect(await status('/goods/x')).toBe(200);
  for (let count = 0; count < 10; count++) expect(await status(`/made-up-${count}/x`)).toBe(503);
  expect(stateOf(gateway).routes.map(({ service }) => service)).toEqual(['goods', 'made-up-9']);
  expect([await status('/orders/x'), await status('/another/x'), await status('/goods/x')]).toEqual([200, 503, 200]);
});

test('it is off beside routes, and says so', async () => {
  const { status, settings } = await dynamic({}, { Routes: [routeAt('/fixed', await service())] });
  expect(await status('/goods/x')).toBe(404);
  expect(check(settings).warnings).toEqual(['SETTING_INACTIVE']);
});
