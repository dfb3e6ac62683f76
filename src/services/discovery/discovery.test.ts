import { Resolver } from 'node:dns/promises';
import { expect, test } from 'vitest';
import { start } from '../../../test/support/command.ts';
import { repliesTo, routeTo } from '../../../test/support/consul.ts';
import { check, serve } from '../../../test/support/gateway.ts';
import { eventually, freePort, service } from '../../../test/support/network.ts';
import { requireTool } from '../../../test/support/tools.ts';
import { stateOf } from '../../gateway/state.ts';

test('DNS gives A, AAAA and SRV records, which stay when it goes down', async (context) => {
  const dnsmasq = requireTool(context, 'dnsmasq', 'dnsmasq-base', ['/usr/sbin']);
  const [a, b, spare, port] = [await service('a'), await service('b'), await service('spare'), await freePort()];
  const records = [
    '--host-record=goods.test,127.0.0.1',
    '--host-record=both.test,127.0.0.1,::1',
    ...[
      [a, 1],
      [b, 1],
      [spare, 2],
    ].map(([host, priority]) => `--srv-host=_http._tcp.goods.test,goods.test,${host.port},${priority}`),
  ];
  const server = start(dnsmasq, [
    ...'-d -C /dev/null -R -h -z -a 127.0.0.1 --local=/test/ -p'.split(' '),
    port,
    ...records,
  ]);
  const resolver = new Resolver({ timeout: 200, tries: 1 });
  resolver.setServers([`127.0.0.1:${port}`]);
  await eventually(() => resolver.resolve4('goods.test'));
  const Routes = [
    routeTo('goods.test', { UpstreamPathTemplate: '/a', ServicePort: a.port }),
    routeTo('goods.test', { UpstreamPathTemplate: '/srv', ServicePort: 'http' }),
    routeTo('both.test', { ServicePort: a.port }),
    routeTo('none.test'),
  ];
  const gateway = await serve({
    Routes,
    GlobalConfiguration: {
      ServiceDiscoveryProvider: { Type: 'Dns', Host: '127.0.0.1', Port: port, PollingInterval: 100 },
    },
  });
  expect(await gateway.status('/none.test')).toBe(503);
  expect(stateOf(gateway.gateway).routes[2].hosts.map(({ address }) => address)).toEqual([
    `127.0.0.1:${a.port}`,
    `[::1]:${a.port}`,
  ]);
  server.child.kill('SIGKILL');
  await eventually(() => expect(gateway.logs.at(-1).msg).toMatch(/cannot be read/));
  expect([await repliesTo(gateway, '/a'), await repliesTo(gateway, '/srv')]).toEqual([['a'], ['a', 'b']]);
});

test('dynamic routing over DNS needs whole names', () => {
  const settings = (AllowedServices) => ({
    GlobalConfiguration: {
      ServiceDiscoveryProvider: { Type: 'Dns' },
      DynamicRoutingOptions: { Enabled: true, AllowedServices },
    },
  });
  expect([['goods'], ['goods*'], undefined].map((names) => check(settings(names)).errors)).toEqual([
    [],
    ['VALUE_INVALID'],
    ['VALUE_INVALID'],
  ]);
});

test("Service Fabric's reverse proxy gets the service's name before the path", async () => {
  const proxy = await service();
  const gateway = await serve({
    Routes: [
      routeTo('Shop_{version}/Goods', {
        UpstreamPathTemplate: '/{version}/goods/{rest}',
        DownstreamPathTemplate: '/api/{rest}',
      }),
    ],
    GlobalConfiguration: { ServiceDiscoveryProvider: { Type: 'ServiceFabric', Host: '127.0.0.1', Port: proxy.port } },
  });
  await gateway.call('/2/goods/a/b?PartitionKey=1');
  expect(proxy.seen[0].url).toBe('/Shop_2/Goods/api/a/b?PartitionKey=1');
});

test('a setting that the registry does not read gets a warning', () => {
  const { problems } = check({
    Routes: [routeTo('goods', { ServiceTags: ['eu'] })],
    GlobalConfiguration: { ServiceDiscoveryProvider: { Type: 'Kube', Datacenter: 'dc2' } },
  });
  expect(problems.map(({ code, path }) => `${code} ${path}`).sort()).toEqual([
    'SETTING_INACTIVE GlobalConfiguration.ServiceDiscoveryProvider.Datacenter',
    'SETTING_INACTIVE Routes[0].ServiceTags',
  ]);
});
