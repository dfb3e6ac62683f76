import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { median, rateOf, startMargay, statusOf, timeOf } from './harness.js';
import { PATH, routesTo } from './settings.js';

const CAPACITY = 1000;
const SLOW_CALLERS = 5000;

/** Five times the callers that may wait for a slow service, beside thousands that send little or nothing. */
export async function measureOverload() {
  const slow = createServer((request, response) =>
    setTimeout(() => response.end('ok'), request.url.endsWith('/now') ? 0 : 500),
  );
  await once(slow.listen({ host: '127.0.0.1', port: 0, backlog: 4096 }), 'listening');
  const gateway = await startMargay({
    ...routesTo(slow.address().port, 1),
    GlobalConfiguration: { MaxPendingRequests: CAPACITY },
  });
  const crowd = [];
  while (crowd.length < SLOW_CALLERS) {
    const socket = connect(gateway.port, '127.0.0.1').on('error', () => {});
    await once(socket, 'connect');
    if (crowd.push(socket) % 2) socket.write('GET / HTTP/1.1\r\nHo');
  }
  const [waits, statuses] = [[], []];
  const load = rateOf({ ...gateway, path: PATH, connections: 5 * CAPACITY, mayFail: true }, 15);
  for (const end = Date.now() + 13_000; Date.now() < end; await sleep(200)) {
    statusOf(gateway.port, PATH).then((status) => statuses.push(status));
    waits.push(await timeOf(gateway.port, '/health'));
  }
  const rate = await load;
  const ended = performance.now();
  while ((await statusOf(gateway.port, '/shop/items/now')) !== 200) await sleep(5);
  const shed = `${Math.round(rate)} answers a second; ${statuses.filter((status) => status === 503).length} of ${statuses.length} samples got 503`;
  const rows = [
    {
      name: 'Overloaded: slowest /health, ms',
      most: 2000,
      value: Math.max(...waits),
      detail: `median ${median(waits).toFixed(0)} ms; ${shed}`,
    },
    {
      name: 'Overloaded: peak memory, MB',
      most: 300,
      value: gateway.peakMegabytes(),
      detail: `${5 * CAPACITY + SLOW_CALLERS} connections`,
    },
    {
      name: 'Overloaded: first success after, ms',
      most: 1000,
      value: performance.now() - ended,
      detail: 'from the end of the load',
    },
  ];
  for (const socket of crowd) socket.destroy();
  await gateway.stop();
  slow.close();
  return rows;
}
