import { once } from 'node:events';
import { expect, test } from 'vitest';
import { routeAt, serve } from './support/gateway.ts';
import { eventually, rawCaller, service } from './support/network.ts';

const get = (path) => `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`;

async function stalled(GlobalConfiguration) {
  const backend = await service((request, response) => request.url !== '/stall' && response.end('ok'));
  return {
    backend,
    ...(await serve({ Routes: [routeAt('/stall', backend), routeAt('/quick', backend)], GlobalConfiguration })),
  };
}

test('at five times MaxPendingRequests the excess gets 503, health answers, and it recovers at once', async () => {
  const { backend, call, status, gateway } = await stalled({ MaxPendingRequests: 100 });
  const shed = [];
  const replies = Array.from({ length: 500 }, () =>
    call('/stall').then((reply) => {
      if (reply.status === 503) shed.push(reply);
      return reply.status;
    }),
  );
  await eventually(() => expect([backend.seen.length, shed.length]).toEqual([100, 400]));
  expect([shed[0].json.code, shed[0].headers['retry-after'], await status('/health')]).toEqual([
    'GATEWAY_BUSY',
    '1',
    200,
  ]);
  backend.responses[0].end();
  await eventually(() => expect(gateway.inFlight).toBe(99));
  expect(await status('/quick')).toBe(200);
  for (const response of backend.responses) response.end();
  expect((await Promise.all(replies)).filter((code) => code === 200)).toHaveLength(100);
});

test('callers who hang up give their places back', async () => {
  const { backend, url, status } = await stalled({ MaxPendingRequests: 2 });
  const callers = [1, 2].map(() => rawCaller(url, get('/stall')));
  await eventually(() => expect(backend.seen).toHaveLength(2));
  expect(await status('/quick')).toBe(503);
  for (const { socket } of callers) socket.destroy();
  await eventually(async () => expect(await status('/quick')).toBe(200));
});

test('idle and slow callers make room for others, and a request under way keeps its connection', async () => {
  const { backend, url, status } = await stalled({ MaxConnections: 100 });
  const working = rawCaller(url, get('/stall'));
  await eventually(() => expect(backend.seen).toHaveLength(1));
  const crowd = [];
  for (let count = 0; count < 1000; count++) {
    crowd.push(rawCaller(url, count % 2 ? 'GET / HTTP/1.1\r\nHo' : ''));
    await once(crowd.at(-1).socket, 'connect');
  }
  await eventually(() => expect(crowd.filter(({ socket }) => !socket.closed)).toHaveLength(99));
  expect([await status('/health'), await status('/quick')]).toEqual([200, 200]);
  backend.responses[0].end();
  expect(await working.status()).toBe(200);
});

test('when all of MaxConnections are busy, one more gets 503', async () => {
  const { backend, url, status } = await stalled({ MaxConnections: 3 });
  for (let count = 0; count < 3; count++) rawCaller(url, get('/stall'));
  await eventually(() => expect(backend.seen).toHaveLength(3));
  expect(await status('/quick')).toBe(503);
});
