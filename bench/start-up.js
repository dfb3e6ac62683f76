import { freePort, launch, median, PROXY_CORE, startMargay, writeFile } from './harness.js';
import { PATH, routesTo } from './settings.js';

const BARE_SERVER = `import { createServer } from 'node:http';
createServer((request, response) => response.end('ok')).listen(Number(process.argv[2]), '127.0.0.1');`;

export async function measureStartUp(service) {
  const bare = writeFile('bare.mjs', BARE_SERVER);
  const starters = {
    bare: async () => {
      const port = await freePort();
      return launch(PROXY_CORE, [process.execPath, bare, String(port)], port);
    },
    one: () => startMargay(routesTo(service.port, 1), PATH),
    thousand: () => startMargay(routesTo(service.port, 1000), PATH),
    tenThousand: () => startMargay(routesTo(service.port, 10_000), PATH),
  };
  const times = { bare: [], one: [], thousand: [], tenThousand: [] };
  for (let round = 0; round < 9; round++) {
    for (const [name, start] of Object.entries(starters)) {
      const server = await start();
      times[name].push(server.startedIn);
      await server.stop();
    }
  }

  const ms = (name) => median(times[name]);
  // Less the start with one route, which would hide how loading grows.
  const [thousand, tenThousand] = [ms('thousand') - ms('one'), ms('tenThousand') - ms('one')];
  const detail = (a, b) => `${a.toFixed(0)} ms / ${b.toFixed(0)} ms`;
  return [
    {
      name: "First request, times a bare server's",
      most: 3,
      value: ms('one') / ms('bare'),
      detail: detail(ms('one'), ms('bare')),
    },
    {
      name: 'Loading 10,000 routes, times 1,000',
      most: 12,
      value: tenThousand / thousand,
      detail: detail(tenThousand, thousand),
    },
  ];
}
