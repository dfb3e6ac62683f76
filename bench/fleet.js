import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { between, freePort, LOAD_CORE, startMargay, startProgram } from './harness.js';
import { routesTo } from './settings.js';

const SERVICES = 1000;
const INSTANCES = 10;

export async function measureFleet(service) {
  const consul = await registry((name) =>
    name === 'goods'
      ? [['127.0.0.1', service.port]]
      : Array.from({ length: INSTANCES }, (_, index) => [`127.0.1.${index + 1}`, 10_000 + Number(name.slice(1))]),
  );
  const GlobalConfiguration = { ServiceDiscoveryProvider: { Host: '127.0.0.1', Port: consul.address().port } };
  const named = (route, ServiceName) => ({ ...route, DownstreamHostAndPorts: [], ServiceName });
  const plain = routesTo(service.port, 1);
  const limited = routesTo(service.port, 1, { RateLimitOptions: { Limit: 1e9, Period: '1h' } });
  const port = await freePort();
  const redis = startProgram(LOAD_CORE, ['redis-server', '--bind', '127.0.0.1', '--port', String(port), '--save', '']);
  await sleep(500);

  const results = [
    {
      name: 'A discovered route, of a static one',
      least: 0.95,
      ...(await between([{ Routes: [named(plain.Routes[0], 'goods')], GlobalConfiguration }], [plain])),
    },
    {
      name: 'A limit in Redis, of one in memory',
      least: 0.6,
      ...(await between(
        [{ ...limited, Storage: { Redis: `redis://127.0.0.1:${port}`, OnRedisOutage: 'Refuse' } }],
        [limited],
      )),
    },
    { name: 'Two workers, times one', ...(await between([plain, undefined, undefined, 2], [plain])) },
    await manyServices({
      Routes: routesTo(service.port, SERVICES).Routes.map((route, index) => named(route, `s${index}`)),
      GlobalConfiguration,
    }),
  ];
  await redis.stop();
  consul.close();
  return results;
}

/** Enough of Consul for a list that never changes: a blocking query is left waiting. */
async function registry(instancesOf) {
  const server = createServer(({ url }, response) => {
    if (url.includes('index=')) return;
    const entries = instancesOf(/service\/(\w+)/.exec(url)[1]).map(([Address, Port]) => ({
      Service: { Address, Port },
    }));
    response.setHeader('X-Consul-Index', 1).end(JSON.stringify(entries));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server;
}

async function manyServices(settings) {
  const server = await startMargay(settings);
  // Six turns of polling, for the services that have no blocking query.
  await sleep(30_000);
  const value = server.peakMegabytes();
  await server.stop();
  return {
    name: `${SERVICES} services of ${INSTANCES} instances, MB`,
    most: 200,
    value,
    detail: `started in ${Math.round(server.startedIn)} ms`,
  };
}
