import { describe, expect, onTestFinished, test } from 'vitest';
import { manualClock } from '../../../../test/support/clock.ts';
import { start } from '../../../../test/support/command.ts';
import { CONSUL_TOKEN, consul, consulStandIn, repliesTo, routeTo, soon } from '../../../../test/support/consul.ts';
import { PROJECT } from '../../../../test/support/files.ts';
import { routeAt, serve } from '../../../../test/support/gateway.ts';
import { eventually, service } from '../../../../test/support/network.ts';
import { registerWithConsul } from '../../../consul.ts';

const gatewayAt = (agent, Routes, provider, options) =>
  serve({ Routes, GlobalConfiguration: { ServiceDiscoveryProvider: agent.provider(provider) } }, options);
const said = ({ logs }, pattern) => logs.filter(({ msg }) => pattern.test(msg));

test.for([consul, consulStandIn])('the agent and its stand-in answer alike (%#)', async (open, context) => {
  const { api, register, passing } = await open(context);
  await register('Goods', { port: 7001 }, { Weights: { Passing: 3, Warning: 1 } });
  await register('Goods', { port: 7002 }, { Address: undefined, Check: undefined });
  await register('Goods', { port: 7003 }, { Check: { TTL: '60s' } });
  expect(await passing('goods')).toMatchObject([
    { Address: '127.0.0.1', Weights: { Passing: 3 } },
    { Address: '', Weights: { Passing: 1 } },
  ]);
  expect(await api('GET', 'health/service/Goods', undefined, null)).toMatchObject({ status: 200, json: [] });
  expect(await api('GET', 'health/service/Goods', undefined, 'unknown')).toMatchObject({
    status: 403,
    text: expect.stringContaining('ACL not found'),
  });
  expect(await api('GET', 'kv/routes')).toMatchObject({
    status: 404,
    headers: { 'x-consul-index': expect.any(String) },
  });
  expect([(await api('PUT', 'kv/routes?cas=0', '{}')).json, (await api('PUT', 'kv/routes?cas=0', '[]')).json]).toEqual([
    true,
    false,
  ]);
  expect((await api('GET', 'kv/routes')).json).toMatchObject([{ Key: 'routes', Value: 'e30=' }]);
  expect((await api('GET', 'kv/routes', undefined, null)).status).toBe(403);
  expect([404, 500]).toContain((await api('PUT', 'agent/check/pass/service:none')).status);
});

test.for(['Consul', 'PollConsul'])('%s follows the instances that pass their checks', async (Type, context) => {
  const [agent, a, b] = [await consul(context), await service('a'), await service('b')];
  await agent.register('goods', a);
  const gateway = await gatewayAt(agent, [routeTo('goods')], { Type, PollingInterval: 100 });
  expect(await repliesTo(gateway, '/goods')).toEqual(['a']);
  // With no address of its own, a service is at its node's.
  await agent.register('goods', b, { Address: undefined });
  await soon(() => repliesTo(gateway, '/goods'), ['a', 'b']);
  await agent.api('PUT', `agent/check/fail/service:goods-${a.port}`);
  await soon(() => repliesTo(gateway, '/goods'), ['b']);
  await agent.api('PUT', `agent/service/deregister/goods-${b.port}`);
  await soon(() => repliesTo(gateway, '/goods'), [503]);
});

test('tags choose instances, and weights share the requests', async (context) => {
  const [agent, a, b, c] = [await consul(context), await service('a'), await service('b'), await service('c')];
  await agent.register('goods', a, { Tags: ['eu', 'new'], Weights: { Passing: 3, Warning: 1 } });
  await agent.register('goods', b, { Tags: ['eu'] });
  await agent.register('goods', c);
  const gateway = await gatewayAt(
    agent,
    [routeTo('goods'), routeTo('goods', { UpstreamPathTemplate: '/new', ServiceTags: ['eu', 'new'] })],
    { Tags: ['eu'] },
  );
  await repliesTo(gateway, '/goods', 8);
  expect([a, b, c].map(({ seen }) => seen.length)).toEqual([6, 2, 0]);
  expect(await repliesTo(gateway, '/new')).toEqual(['a']);
});

test('a route may look in another datacenter, and no request asks the registry', async () => {
  const agent = await consulStandIn();
  await agent.register('goods', await service('near'));
  await agent.register('goods', await service('far'), { Datacenter: 'dc2' });
  const gateway = await gatewayAt(agent, [
    routeTo('goods'),
    routeTo('goods', { UpstreamPathTemplate: '/far', ServiceDatacenter: 'dc2' }),
  ]);
  await eventually(() => expect(agent.seen.filter((url) => /index=\d+&wait=55s/.test(url))).toHaveLength(2));
  const asked = agent.seen.length;
  expect([await repliesTo(gateway, '/goods'), await repliesTo(gateway, '/far'), agent.seen.length]).toEqual([
    ['near'],
    ['far'],
    asked,
  ]);
});

test('a wrong or missing token is named in the log, and never shown', async (context) => {
  const agent = await consul(context);
  await agent.register('goods', await service());
  for (const Token of ['wrong-token', undefined]) {
    const gateway = await gatewayAt(agent, [routeTo('goods')], { Token });
    expect(await gateway.status('/goods')).toBe(503);
    expect(JSON.stringify(gateway.logs)).toMatch(/token/i);
    expect(JSON.stringify(gateway.logs)).not.toContain('wrong-token');
  }
});

test.for([
  ['is down', undefined],
  ['fails', (response) => response.writeHead(500).end()],
  ['answers a page', (response) => response.end('<html>')],
  ['answers other JSON', (response) => response.end('{"a":1}')],
  ['lists nonsense', (response) => response.end('[{"Service":{"Address":"a/b","Port":"x"}}]')],
])('while Consul %s traffic flows, and the log says so once', async ([, fault]) => {
  const agent = await consulStandIn();
  await agent.register('goods', await service('a'));
  await agent.register('orders', await service('o'));
  const gateway = await gatewayAt(agent, [routeTo('goods'), routeTo('orders')]);
  agent.stop();
  if (fault) {
    Object.assign(agent, { fault, seen: [] });
    await agent.start();
    await eventually(() => expect(agent.seen.length).toBeGreaterThan(3));
  }
  await eventually(() => expect(said(gateway, /cannot be read/)).toHaveLength(1));
  expect(await repliesTo(gateway, '/goods')).toEqual(['a']);
  agent.fault = undefined;
  if (!fault) await agent.start();
  await agent.register('goods', await service('b'));
  await soon(() => repliesTo(gateway, '/goods'), ['a', 'b']);
  await eventually(() => expect(said(gateway, /registry/).map(({ level }) => level)).toEqual(['warn', 'info']));
});

test('a Consul that restarts empty is not believed until services are back', async () => {
  const agent = await consulStandIn();
  await agent.register('goods', await service('a'));
  const gateway = await gatewayAt(agent, [routeTo('goods')]);
  agent.stop();
  await agent.start({ forgets: true });
  await eventually(() => expect(said(gateway, /answers again/)).toHaveLength(1));
  expect(await repliesTo(gateway, '/goods')).toEqual(['a']);
  await agent.register('goods', await service('b'));
  await soon(() => repliesTo(gateway, '/goods'), ['b']);
});

test('a Consul that never answers does not keep the gateway from starting', async () => {
  const [agent, clock] = [await consulStandIn(), manualClock()];
  agent.fault = () => {};
  const starting = gatewayAt(agent, [routeTo('goods'), routeAt('/fixed', await service())], {}, { clock });
  await eventually(() => expect(agent.seen).toHaveLength(1));
  clock.advance(3000);
  const gateway = await starting;
  expect([await gateway.status('/fixed'), await gateway.status('/goods')]).toEqual([200, 503]);
});

test('the gateway registers itself, and leaves before it drains', async (context) => {
  const agent = await consul(context);
  const gateway = await gatewayAt(agent, [], { Registration: { Name: 'edge', Tags: ['public'] } });
  await eventually(async () =>
    expect(await agent.passing('edge')).toMatchObject([
      { Address: '127.0.0.1', Port: Number(new URL(gateway.url).port), Tags: ['public'] },
    ]),
  );
  await gateway.close();
  expect(await agent.passing('edge')).toEqual([]);
});

describe('registerWithConsul', () => {
  const at = ({ url }) => ({ consul: url, token: CONSUL_TOKEN, address: '127.0.0.1', intervalSeconds: 0.1 });

  test('reports health, and registers again when it was forgotten', async (context) => {
    const agent = await consul(context);
    let isWell = true;
    const registration = await registerWithConsul({
      ...at(agent),
      name: 'goods',
      id: 'one',
      port: 7001,
      healthCheck: () => isWell,
    });
    onTestFinished(() => registration.deregister());
    const count = async () => (await agent.passing('goods')).length;
    expect(await count()).toBe(1);
    await agent.api('PUT', 'agent/service/deregister/one');
    await soon(count, 1);
    isWell = false;
    await soon(count, 0);
    await registration.deregister();
    expect((await agent.api('GET', 'health/service/goods')).json).toEqual([]);
  });

  test('lets Consul probe a path, and deregisters on SIGTERM', async (context) => {
    const [agent, goods] = [await consul(context), await service()];
    const options = { ...at(agent), intervalSeconds: 1, name: 'goods', port: goods.port, healthCheck: '/healthy' };
    const code = `import { registerWithConsul } from 'margay/consul'; setInterval(() => {}, 1000); await registerWithConsul(${JSON.stringify(options)});`;
    const program = start(process.execPath, ['--input-type=module', '-e', code], { cwd: PROJECT });
    await eventually(async () => expect(await agent.passing('goods')).toHaveLength(1));
    expect(goods.seen[0].url).toBe('/healthy');
    program.child.kill('SIGTERM');
    await program.exited;
    expect((await agent.api('GET', 'health/service/goods')).json).toEqual([]);
  });

  test('says once that Consul refuses, and names a bad argument', async (context) => {
    const errors = [];
    const registration = await registerWithConsul({
      ...at(await consul(context)),
      token: 'wrong',
      name: 'goods',
      port: 1,
      onError: ({ message }) => errors.push(message),
    });
    await registration.deregister();
    expect(errors).toEqual([expect.stringContaining('service:write')]);
    await expect(registerWithConsul({ name: 'goods', port: 0 })).rejects.toThrow('port');
  });
});
