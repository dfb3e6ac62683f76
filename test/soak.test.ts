import { once } from 'node:events';
import { Agent, createServer } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import WebSocket, { WebSocketServer } from 'ws';
import { serveProcess } from './support/command.ts';
import { folderWith, PROJECT, write } from './support/files.ts';
import { routeAt } from './support/gateway.ts';
import { endpointsAt, identitySection } from './support/identity.ts';
import { begin, call, eventually, freePort, listening, textOf } from './support/network.ts';
import { postgres } from './support/postgres.ts';
import { redis } from './support/redis.ts';

const SECONDS = Number(process.env.SOAK_SECONDS ?? 12);
const CALLERS = 16;
const OUTAGE = Math.min(3000, SECONDS * 80);
const SAMPLES = 10;

/** Answers with the tag that it was sent, in the manner that the path asks for. */
async function taggingService() {
  const port = await freePort();
  async function answer(request, response) {
    const tag =
      request.method === 'POST'
        ? await textOf(request).catch(() => '')
        : (request.headers['x-tag'] ?? request.headers.cookie);
    if (request.url.includes('stream')) response.write('"');
    if (/stream|slow/.test(request.url)) await sleep(Math.random() * 20);
    response.end(request.url.includes('stream') ? `${tag}"` : `"${tag}"`);
  }
  let running = null;
  const start = async () => {
    running = await listening(createServer(answer), port);
    new WebSocketServer({ server: running.server }).on('connection', (socket) =>
      socket.on('error', () => {}).on('message', (tag) => socket.send(`"${tag}"`)),
    );
  };
  await start();
  return { port, start, stop: () => running.stop() };
}

function settingsOf({ services, cache, store }, turn) {
  const at = (path, more) =>
    routeAt(path, services, { LoadBalancerOptions: { Type: 'RoundRobin' }, Timeout: 2 + (turn % 3), ...more });
  return {
    Storage: { Redis: cache.url, Database: store.url, Routes: 'Files' },
    IdentityServer: identitySection({
      IssuerUri: 'http://id.test',
      app: { AccessTokenType: 'Reference', AccessTokenLifetime: 30 },
    }),
    Authentication: { Schemes: { own: { Type: 'IdentityServer', Audience: 'orders' } } },
    Routes: [
      at('/plain/{how}', { DownstreamHeaderTransform: { 'X-Turn': String(turn) } }),
      at('/cached', { CacheOptions: { TtlSeconds: 2 } }),
      at('/limited', {
        RateLimitOptions: { Limit: 1e6, Period: '1s' },
        QoSOptions: { MinimumThroughput: 5, BreakDuration: 500, MaxRetries: 1 },
      }),
      at('/guarded', { AuthenticationOptions: { AuthenticationProviderKey: 'own' } }),
      ...['a', 'b'].map((Key) => at(`/slow-${Key}`, { Key })),
      at(`/passing-${turn}`, { HttpHandlerOptions: { MaxConnectionsPerServer: 5 } }),
    ],
    Aggregates: [{ UpstreamPathTemplate: '/both', RouteKeys: ['a', 'b'] }],
  };
}

/** Each gives the reply, and what it must be if it is a success. */
function trafficTo(url, agent) {
  const ask = async (path, tag, more) => [
    await call(url, path, { agent, headers: { 'X-Tag': tag }, ...more }),
    `"${tag}"`,
  ];
  const hangUp = (path) => async (tag) => {
    const request = begin(url, path, { agent, headers: { 'X-Tag': tag } })
      .on('response', (reply) => reply.on('error', () => {}))
      .end();
    await sleep(Math.random() * 10);
    request.destroy();
    return [{ status: 'hung up' }];
  };
  return {
    plain: (tag) => ask('/plain/quick', tag),
    fresh: (tag) => ask('/plain/slow', tag, { agent: false }),
    stream: (tag) => ask('/plain/stream', tag),
    upload(tag) {
      const body = tag.repeat(Math.ceil(Math.random() ** 4 * 5000));
      return ask('/plain/quick', body, { method: 'POST', headers: {}, body });
    },
    limited: (tag) => ask('/limited', tag),
    cached: (_, caller) => ask('/cached', `caller=${caller}`, { headers: { Cookie: `caller=${caller}` } }),
    aggregate: async (tag) => [(await ask('/both', tag))[0], `{"a":"${tag}","b":"${tag}"}`],
    guarded: async (tag) =>
      ask('/guarded', tag, {
        token: (await endpointsAt(url).credentials('app', { agent })).json.access_token ?? 'none',
      }),
    'hang up early': hangUp('/plain/slow'),
    'hang up within': hangUp('/plain/stream'),
    async websocket(tag) {
      const socket = new WebSocket(`${url.replace('http', 'ws')}/plain/socket`)
        .on('error', () => {})
        .on('open', () => socket.send(tag));
      const [text] = await once(socket, 'message', { signal: AbortSignal.timeout(1000) }).finally(() =>
        socket.terminate(),
      );
      return [{ status: 200, text: String(text) }, `"${tag}"`];
    },
  };
}

test('under outages, hang-ups and a reload each second, no reply goes astray and nothing piles up', {
  timeout: (SECONDS + 120) * 1000,
}, async (context) => {
  const parts = {
    services: [await taggingService(), await taggingService()],
    cache: await redis(context),
    store: await postgres(context),
  };
  const file = join(folderWith(), 'ocelot.json');
  write(file, settingsOf(parts, 0));
  const gateway = await serveProcess(file, {
    env: { NODE_OPTIONS: `--expose-gc --import ${join(PROJECT, 'test/support/vitals.js')}` },
  });
  const agent = new Agent({ keepAlive: true });
  const traffic = Object.entries(trafficTo(gateway.url, agent));
  const [tally, astray, end] = [{}, [], Date.now() + SECONDS * 1000];
  const untilEnd = async (work) => {
    for (let turn = 1; Date.now() < end; turn++) await work(turn);
  };
  const vitals = () => [...gateway.output.matchAll(/^vitals (.*)/gm)].map(([, json]) => JSON.parse(json));

  const calling = Array.from({ length: CALLERS }, (_, caller) =>
    untilEnd(async (turn) => {
      const [kind, send] = traffic[(turn + caller) % traffic.length];
      const [{ status, text }, expected] = await send(`${caller}-${turn};`, caller).catch(() => [{ status: 'cut' }]);
      tally[`${kind} ${status}`] = (tally[`${kind} ${status}`] ?? 0) + 1;
      // A part that fails is null in its aggregate.
      if (status === 200 && text.replaceAll('null', `"${caller}-${turn};"`) !== expected)
        astray.push([kind, text.slice(0, 80), expected.slice(0, 80)]);
      await sleep(5);
    }),
  );
  const reloading = untilEnd((turn) => sleep(1000, write(file, settingsOf(parts, turn))));
  const breaking = untilEnd(async (turn) => {
    const victim = [...parts.services, parts.cache, parts.store][turn % 4];
    await sleep(OUTAGE);
    await victim.stop();
    await sleep(OUTAGE);
    await victim.start();
  });
  const sampling = untilEnd(() => sleep((SECONDS * 1000) / SAMPLES).then(() => gateway.child.kill('SIGUSR2')));
  await Promise.all([...calling, reloading, breaking, sampling]);
  agent.destroy();
  const samples = vitals();
  if (process.env.SOAK_SECONDS) console.log(tally, samples, `${gateway.output.match(/"Reloaded"/g)?.length} reloads`);

  expect(astray).toEqual([]);
  expect(Object.keys(tally).filter((outcome) => / 500$/.test(outcome))).toEqual([]);
  for (const [kind] of traffic.filter(([name]) => !name.startsWith('hang')))
    expect(tally, kind).toHaveProperty([`${kind} 200`]);
  expect(gateway.output).toContain('"Reloaded"');
  expect(gateway.output).not.toMatch(/INTERNAL_ERROR|nothing handled/);
  const lowest = (key, from, to) => Math.min(...samples.slice(from, to).map((sample) => sample[key]));
  for (const [key, slack] of Object.entries({ heap: 10, files: 4 * CALLERS, timers: 8 * CALLERS }))
    expect(lowest(key, -3), key).toBeLessThan(lowest(key, 2, 5) + slack);
  await eventually(async () => expect((await trafficTo(gateway.url, false).guarded('last'))[0].text).toBe('"last"'));
});
