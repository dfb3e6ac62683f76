import { once } from 'node:events';
import { createServer } from 'node:http';
import { median, rateOf, startMargay, timeOf } from './harness.js';
import { PATH, routesTo } from './settings.js';

const DELAYS = [20, 50, 100];
const FLOOD = 1_000_000;

export async function measureShaping(service) {
  const limit = { RateLimitOptions: { Limit: 1, Period: '1h' } };
  return [
    await aggregateTime(),
    await flood(
      'client ids',
      40,
      routesTo(service.port, 1, limit),
      `wrk.format("GET", "${PATH}", { ["Oc-Client"] = id })`,
    ),
    await flood(
      'cache keys',
      130,
      routesTo(service.port, 1, { CacheOptions: { TtlSeconds: 3600 } }),
      `wrk.format("GET", "${PATH}?" .. id)`,
    ),
  ];
}

async function aggregateTime() {
  const slow = createServer(({ url }, response) => setTimeout(() => response.end('{}'), Number(url.slice(1))));
  await once(slow.listen(0, '127.0.0.1'), 'listening');
  const Routes = DELAYS.map((delay) => ({
    ...routesTo(slow.address().port, 1).Routes[0],
    Key: `after${delay}`,
    UpstreamPathTemplate: `/${delay}`,
    DownstreamPathTemplate: `/${delay}`,
  }));
  const server = await startMargay({
    Routes,
    Aggregates: [{ UpstreamPathTemplate: '/all', RouteKeys: Routes.map(({ Key }) => Key) }],
  });
  const rounds = [];
  for (let round = 0; round < 21; round++)
    rounds.push([await timeOf(server.port, '/all'), await timeOf(server.port, `/${DELAYS.at(-1)}`)]);
  await server.stop();
  slow.close();
  const [whole, slowest] = [0, 1].map((index) => median(rounds.map((times) => times[index])));
  return {
    name: 'An aggregate, times its slowest part',
    most: 1.1,
    value: whole / slowest,
    detail: `${whole.toFixed(1)} ms / ${slowest.toFixed(1)} ms`,
  };
}

/** `request` is Lua, in which `id` is new each time. */
async function flood(what, most, settings, request) {
  const server = await startMargay({
    Routes: [
      ...settings.Routes,
      {
        ...routesTo(settings.Routes[0].DownstreamHostAndPorts[0].Port, 1).Routes[0],
        UpstreamPathTemplate: '/plain/{id}',
      },
    ],
  });
  await rateOf({ ...server, path: '/plain/1' }, 5);
  const before = server.peakMegabytes();
  let sent = 0;
  for (let run = 0; sent < FLOOD; run++) {
    const script = `n = 0; request = function() n = n + 1; local id = "${run}-" .. n; return ${request} end`;
    // The last run goes past the number of counters, where refusals are right.
    sent += 3 * (await rateOf({ ...server, path: PATH, script, mayRefuse: true }, 3));
  }
  const value = server.peakMegabytes() - before;
  await server.stop();
  return { name: `A million ${what}, MB added`, most, value, detail: `${Math.round(sent)} requests` };
}
