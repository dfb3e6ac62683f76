import { expect, onTestFinished, test, vi } from 'vitest';
import { startGateway } from '../../src/index.ts';
import { SECRET, sign } from '../support/authority.ts';
import { start as startProgram } from '../support/command.ts';
import { example } from '../support/examples.ts';
import { route, serve } from '../support/gateway.ts';
import { call, eventually, service } from '../support/network.ts';

async function start(answer) {
  const backend = await service(answer);
  vi.stubEnv('SERVICE_PORT', String(backend.port));
  vi.stubEnv('JWT_SECRET', SECRET);
  const gateway = await startGateway(example('protected-service'), {
    urls: 'http://127.0.0.1:0',
    logStream: { write() {} },
  });
  onTestFinished(() => gateway.close());
  return { backend, gateway, ask: (path, more) => call(gateway.urls[0], path, more) };
}

test('one request in 5 s, with a whitelist, status 999 and a message in JSON', async () => {
  const { ask } = await start();
  const as = (ClientId) => ask('/search', { headers: { ClientId } });
  const [first, second] = await Promise.all([as('p'), as('p')]).then((replies) =>
    replies.sort((a, b) => a.status - b.status),
  );
  expect(first.headers['x-rate-limit-limit']).toBe('5s');
  expect(second).toMatchObject({ status: 999, json: { error: { text: '请求过于频繁', limit: 1 } } });
  expect([(await as('admin')).status, (await as('admin')).status]).toEqual([200, 200]);
});

test("each client has its own limit, by the token's client_id and whatever header it sends", async () => {
  const { ask } = await start();
  const admitted = {};
  for (const client_id of ['A', 'B', 'C', 'D']) {
    const token = await sign({ iss: 'shop', client_id });
    const replies = await Promise.all(
      Array.from({ length: 25 }, (_, index) => ask('/orders', { token, headers: { ClientId: index } })),
    );
    admitted[client_id] = replies.filter(({ status }) => status === 200).length;
  }
  expect(admitted).toEqual({ A: 10, B: 20, C: 0, D: 5 });
});

test('a region is purged through the library', async () => {
  let count = 0;
  const { ask, gateway } = await start((_, response) => response.end(String(++count)));
  const texts = [];
  for (const region of ['other', 'goods', 'other']) {
    texts.push((await ask('/goods/1')).text);
    await gateway.purgeCache(region);
  }
  expect(texts).toEqual(['1', '1', '2']);
});

test('a call that times out is repeated, and three failed requests open the breaker', async () => {
  const { ask, backend } = await start(({ url }, response) => {
    if (url === '/stock/down') response.writeHead(503).end();
    else if (backend.seen.length > 1) response.end('ok');
  });
  expect((await ask('/stock/slow')).text).toBe('ok');
  for (let count = 0; count < 3; count++) await ask('/stock/down');
  expect((await ask('/stock/1')).json.code).toBe('CIRCUIT_OPEN');
  expect(backend.seen).toHaveLength(2 + 3 * 2);
});

test('killing one of three hosts under steady load gives callers no error', async () => {
  const program = `require('node:http').createServer((q, r) => setTimeout(() => r.end(String(process.pid)), 5))
    .listen(0, '127.0.0.1', function () { console.log(this.address().port); });`;
  const hosts = [0, 1, 2].map(() => startProgram(process.execPath, ['-e', program]));
  await eventually(() => expect(hosts.every(({ output }) => output.endsWith('\n'))).toBe(true));
  const ports = hosts.map(({ output }) => ({ port: Number.parseInt(output, 10) }));
  const gateway = await serve({
    Routes: [route(ports, { LoadBalancer: 'RoundRobin', QoSOptions: { MaxRetries: 1 } })],
  });
  const replies = [];
  const load = async () => {
    while (replies.length < 900) if (replies.push(await gateway.call('/')) === 300) hosts[1].child.kill('SIGKILL');
  };
  await Promise.all(Array.from({ length: 30 }, load));
  expect(replies.filter(({ status }) => status !== 200)).toEqual([]);
  expect(new Set(replies.slice(0, 300).map(({ text }) => text)).size).toBe(3);
  expect(new Set(replies.slice(-300).map(({ text }) => text)).size).toBe(2);
});
