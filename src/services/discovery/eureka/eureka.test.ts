import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { repliesTo, routeTo, soon } from '../../../../test/support/consul.ts';
import { serve } from '../../../../test/support/gateway.ts';
import { eventually, freePort, service, textOf } from '../../../../test/support/network.ts';

/** A stand-in, from Eureka's REST operations. */
async function eureka() {
  const instances = new Map();
  const server = await service(async (request, response) => {
    const id = decodeURIComponent(request.url.split('/')[4] ?? '');
    const answer = (status) => response.writeHead(status).end();
    if (request.method === 'PUT') return answer(instances.has(id) ? 200 : 404);
    if (request.method === 'DELETE') return answer(instances.delete(id) ? 200 : 404);
    if (request.method === 'POST') {
      const { instance } = JSON.parse(await textOf(request));
      instances.set(instance.instanceId, instance);
      return answer(204);
    }
    if (request.url !== '/eureka/apps') return answer(404);
    if (!request.headers.accept?.includes('json')) return response.end('<applications/>');
    const application = [...instances.values()].map((instance) => ({ name: instance.app, instance: [instance] }));
    response
      .writeHead(200, { 'Content-Encoding': 'gzip' })
      .end(gzipSync(JSON.stringify({ applications: { application } })));
  });
  const add = (name, { port }, status = 'UP') =>
    instances.set(port, {
      app: name.toUpperCase(),
      vipAddress: name,
      hostName: '127.0.0.1',
      status,
      port: { $: port, '@enabled': 'true' },
      securePort: { $: 443, '@enabled': 'false' },
    });
  return { ...server, instances, add };
}

test('instances that are up get requests, and stay through an outage', async () => {
  const [registry, a, b] = [await eureka(), await service('a'), await service('b')];
  registry.add('goods', a);
  registry.add('goods', b, 'OUT_OF_SERVICE');
  const ServiceDiscoveryProvider = { Type: 'Eureka', Host: '127.0.0.1', Port: registry.port, PollingInterval: 100 };
  const gateway = await serve({ Routes: [routeTo('Goods')], GlobalConfiguration: { ServiceDiscoveryProvider } });
  expect(await repliesTo(gateway, '/Goods')).toEqual(['a']);
  registry.add('goods', b);
  await soon(() => repliesTo(gateway, '/Goods'), ['a', 'b']);
  registry.stop();
  await eventually(() => expect(gateway.logs.at(-1).msg).toMatch(/cannot be read/));
  expect(await repliesTo(gateway, '/Goods')).toEqual(['a', 'b']);
});

test("Steeltoe's section gives the servers, and registers the gateway", async () => {
  const registry = await eureka();
  registry.add('goods', await service('a'));
  const serviceUrl = `http://127.0.0.1:${await freePort()}/eureka/,http://user:pass@127.0.0.1:${registry.port}/eureka`;
  const gateway = await serve({
    Routes: [routeTo('goods')],
    GlobalConfiguration: { ServiceDiscoveryProvider: { Type: 'Eureka' } },
    spring: { application: { name: 'edge' } },
    eureka: { client: { serviceUrl }, instance: { instanceId: 'edge-1', leaseRenewalIntervalInSeconds: 1 } },
  });
  expect(await repliesTo(gateway, '/goods')).toEqual(['a']);
  expect(registry.seen[0].headers.authorization).toBe('Basic dXNlcjpwYXNz');
  const isListed = () =>
    expect(registry.instances.get('edge-1')).toMatchObject({
      app: 'EDGE',
      status: 'UP',
      port: { $: Number(new URL(gateway.url).port) },
    });
  await eventually(isListed);
  registry.instances.delete('edge-1');
  await eventually(isListed);
  await gateway.close();
  expect(registry.instances.has('edge-1')).toBe(false);
});
