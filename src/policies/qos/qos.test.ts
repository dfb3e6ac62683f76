import { createServer } from 'node:http';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { manualClock } from '../../../test/support/clock.ts';
import { folderWith, write } from '../../../test/support/files.ts';
import { route, routeAt, serve } from '../../../test/support/gateway.ts';
import { eventually, freePort, listening, service, textOf } from '../../../test/support/network.ts';
import { LARGEST_KEPT_BODY } from '../../gateway/bodies.ts';

/** Each host answers with the status that the path names, and holds any other request. */
async function guarded(QoSOptions, { hosts = 1, clock = manualClock() } = {}) {
  const answer = async (request, response) => {
    const body = await textOf(request).catch(() => '');
    if (/^\/\d+$/.test(request.url)) response.writeHead(Number(request.url.slice(1))).end(body);
  };
  const backends = await Promise.all(Array.from({ length: hosts }, () => service(answer)));
  const gateway = await serve({ Routes: [route(backends, { QoSOptions })] }, { clock });
  const isOpen = async () => (await gateway.call('/200')).json?.code === 'CIRCUIT_OPEN';
  const seen = (count) => eventually(() => expect(backends[0].seen).toHaveLength(count));
  return { ...gateway, clock, backends, isOpen, seen };
}

describe('the breaker', () => {
  const ONE_FAILURE = { MinimumThroughput: 1, BreakDuration: 5000 };

  test('lets one probe through, and another if that one is abandoned or never ends', async () => {
    const { call, begin, clock, isOpen, seen } = await guarded(ONE_FAILURE);
    await call('/500');
    expect((await call('/200')).headers['retry-after']).toBe('5');
    clock.advance(5000);
    const abandoned = begin('/hang').end();
    await seen(2);
    expect(await isOpen()).toBe(true);
    abandoned.destroy();
    await eventually(async () => expect(await isOpen()).toBe(false));

    await call('/500');
    clock.advance(5000);
    begin('/hang').end();
    await seen(5);
    clock.advance(5000);
    expect(await isOpen()).toBe(false);
  });

  test('stays open although a call from before succeeds', async () => {
    const { call, backends, isOpen, seen } = await guarded(ONE_FAILURE);
    const late = call('/hang');
    await seen(1);
    await call('/500');
    backends[0].responses[0].end();
    expect([(await late).status, await isOpen()]).toEqual([200, true]);
  });

  test('forgets failures that are older than SamplingDuration', async () => {
    const { call, clock, isOpen } = await guarded({ MinimumThroughput: 3, FailureRatio: 1, SamplingDuration: 1000 });
    for (const pause of [1100, 0, 0]) {
      await call('/500');
      clock.advance(pause);
    }
    expect((await call('/500')).status).toBe(500);
    expect(await isOpen()).toBe(true);
  });

  test("counts the statuses that the route names, and never the caller's own faults", async () => {
    const { call, isOpen } = await guarded({ ...ONE_FAILURE, FailureStatusCodes: [429] });
    await call('/500');
    await call('/200', { method: 'POST', headers: { 'Content-Length': 40_000_000 } });
    expect(await isOpen()).toBe(false);
    await call('/429');
    expect(await isOpen()).toBe(true);
  });
});

describe('retries', () => {
  const calls = ({ backends }) => backends.map(({ seen }) => seen.length);

  test.each([
    ['GET', '/503', {}, [2, 1]],
    ['PUT', '/502', {}, [2, 1]],
    ['GET', '/500', {}, [1, 0]],
    ['POST', '/503', {}, [1, 0]],
    ['PATCH', '/504', {}, [1, 0]],
    ['POST', '/503', { RetryUnsafeMethods: true }, [2, 1]],
  ])('%s %s with %j reaches the hosts %j times, with its body', async (method, path, more, expected) => {
    const gateway = await guarded({ MaxRetries: 2, RetryDelay: 0, ...more }, { hosts: 2 });
    const body = method === 'GET' ? '' : 'pay';
    expect(await gateway.call(path, { method, body })).toMatchObject({ status: Number(path.slice(1)), text: body });
    expect(calls(gateway)).toEqual(expected);
  });

  test('a body too large to keep is sent once', async () => {
    const gateway = await guarded({ MaxRetries: 2, RetryDelay: 0 });
    const body = 'x'.repeat(LARGEST_KEPT_BODY + 1);
    expect([(await gateway.call('/503', { method: 'PUT', body })).text.length, calls(gateway)]).toEqual([
      body.length,
      [1],
    ]);
  });

  test('a POST that was never sent is repeated, after a pause that grows', async () => {
    const [clock, port] = [manualClock(), await freePort()];
    const pauses = [];
    const after = clock.after;
    clock.after = (delay, action) => {
      if (delay > 49 && delay < 500) pauses.push(delay);
      return after(delay, action);
    };
    const gateway = await serve(
      { Routes: [route({ port }, { QoSOptions: { MaxRetries: 2, RetryDelay: 100 } })] },
      { clock },
    );
    const reply = gateway.call('/', { method: 'POST', body: 'pay' });
    await eventually(() => expect(pauses).toHaveLength(1));
    clock.advance(100);
    await eventually(() => expect(pauses).toHaveLength(2));
    await listening(
      createServer((request, response) => request.pipe(response)),
      port,
    );
    clock.advance(200);
    expect((await reply).text).toBe('pay');
    expect([pauses[0] <= 100, pauses[1] >= 100]).toEqual([true, true]);
  });

  test('the budget stops retries that keep failing', async () => {
    const gateway = await guarded({ MaxRetries: 5, RetryDelay: 0, RetryBudget: 0.1 });
    for (let count = 0; count < 100; count++) await gateway.call('/503');
    expect(calls(gateway)[0]).toBeGreaterThan(200);
    expect(calls(gateway)[0]).toBeLessThanOrEqual(210);
  });
});

test('counters, breakers and the cache survive a reload, unless their route has changed', async () => {
  const backend = await service(({ url }, response) =>
    response.writeHead(url === '/broken' ? 500 : 200).end(String(backend.seen.length)),
  );
  const routes = (DownstreamHttpMethod) => [
    routeAt('/limited', backend, { RateLimitOptions: { Limit: 1, Period: '1h' } }),
    routeAt('/broken', backend, { QoSOptions: { MinimumThroughput: 1, BreakDuration: 600_000 } }),
    routeAt('/cached', backend, { CacheOptions: { TtlSeconds: 600 } }),
    routeAt('/changed', backend, { CacheOptions: { TtlSeconds: 600 }, DownstreamHttpMethod }),
  ];
  const folder = folderWith({ 'ocelot.json': { Routes: routes(undefined) } });
  const { call, logs } = await serve(folder);
  const round = async () => {
    const results = [];
    for (const path of ['/limited', '/broken', '/cached', '/changed']) results.push(await call(path));
    return results.map(({ status, text }) => (status === 200 ? text : status));
  };
  expect(await round()).toEqual(['1', 500, '3', '4']);
  write(join(folder, 'ocelot.json'), { Routes: [routeAt('/new', backend), ...routes('GET')] });
  await eventually(() => expect(logs.at(-1).msg).toBe('Reloaded'));
  expect(await round()).toEqual([429, 503, '3', '5']);
});
