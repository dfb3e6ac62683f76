import { once } from 'node:events';
import { Agent } from 'node:http';
import { connect } from 'node:net';
import { DatabaseSync } from '@photostructure/sqlite';
import { sql } from 'kysely';
import { expect, onTestFinished, test } from 'vitest';
import { Database } from '../../src/storage/database.ts';
import { accountServer } from '../support/accounts.ts';
import { ADMIN, adminAt } from '../support/admin.ts';
import { manualClock } from '../support/clock.ts';
import { serveProcess } from '../support/command.ts';
import { folderWith } from '../support/files.ts';
import { route, routeAt, serve } from '../support/gateway.ts';
import { CLEARTEXT_HTTP2, endpoint, http2Client } from '../support/http2.ts';
import { CALLBACK, client, database, identityServer } from '../support/identity.ts';
import {
  aggregateTo,
  behindRegistry,
  gatewayTo,
  head,
  holding,
  MIB,
  OK,
  settle,
  testLimits,
  text,
  times,
  withCookieScheme,
  within,
} from '../support/limits.ts';
import { eventually, rawCaller, rawService, service } from '../support/network.ts';
import { endPoint } from '../support/openapi.ts';
import { pki } from '../support/pki.ts';
import { redis } from '../support/redis.ts';
import { withUnreadLog } from '../support/unread-log.ts';
import { authorizePath, visitorOf } from '../support/visitor.ts';
import { webSocketService } from '../support/websocket.ts';

const unending = () => service((_, response) => response.write('a'));
const closing = (emitter) => new Promise((resolve) => emitter.once('close', () => resolve('closed')));
const unfinished = (path, lines = '') => `POST ${path} HTTP/1.1\r\nHost: a\r\n${lines}Content-Length: 2\r\n\r\na`;
const asked = (backend, count = 1) => eventually(() => expect(backend.seen.length).toBeGreaterThanOrEqual(count));
const statusOf = (url, request) => rawCaller(url, request).status();

/** A row of docs/limits.md, its seconds, how it ends, and what starts the wait. That gives the ending in a list. */
const WAITS = [
  [
    "Waiting for a reply's headers",
    90,
    503,
    async (clock) => [(await gatewayTo(await holding(), {}, {}, { clock })).status('/')],
  ],
  [
    'Silence within a request body',
    60,
    408,
    async (clock) => [statusOf((await gatewayTo(await holding(), {}, {}, { clock })).url, unfinished('/'))],
  ],
  [
    'A TLS handshake',
    10,
    'closed',
    async (clock, context) => {
      const { urls } = await serve(
        { Routes: [], Kestrel: endpoint({ Certificate: pki(context).local.files }) },
        { clock },
      );
      return [
        closing(
          rawCaller(
            urls.find((url) => url.startsWith('https')),
            '\x16',
          ).socket,
        ),
      ];
    },
  ],
  [
    'A caller that reads nothing',
    60,
    'closed',
    async (clock) => {
      const backend = await service((_, response) => response.write(text(64 * MIB)));
      rawCaller((await gatewayTo(backend, {}, {}, { clock })).url, head()).socket.pause();
      await asked(backend);
      return [closing(backend.responses[0])];
    },
  ],
  [
    "An idle caller's connection",
    130,
    'closed',
    async (clock) => {
      const { url } = await serve({ Routes: [], Kestrel: CLEARTEXT_HTTP2 }, { clock });
      return [closing(http2Client(url).session)];
    },
  ],
  [
    'Connecting to a service, with TLS',
    10,
    502,
    async (clock) => [
      (await gatewayTo(await rawService(() => {}), { DownstreamScheme: 'https' }, {}, { clock })).status('/'),
    ],
  ],
  [
    "A part's whole reply",
    90,
    503,
    async (clock) => [(await aggregateTo(await unending(), {}, { clock })).status('/all')],
  ],
  [
    "A plugin's function",
    10,
    500,
    async (clock) => {
      const folder = folderWith({
        'hang.js': 'export default { handlers: { Hang: () => new Promise(() => {}) } };',
        'ocelot.json': { Plugins: ['./hang.js'], Routes: [route({ port: 1 }, { DelegatingHandlers: ['Hang'] })] },
      });
      return [(await serve(folder, { clock })).status('/')];
    },
  ],
  [
    'Draining',
    30,
    'closed',
    async (clock) => {
      const backend = await holding();
      const { url, close } = await gatewayTo(backend, {}, {}, { clock });
      const { socket } = rawCaller(url, head());
      await asked(backend);
      void close();
      return [closing(socket)];
    },
  ],
  [
    'An unread body after a refusal',
    5,
    'closed',
    async (clock) => [closing(rawCaller((await serve({ Routes: [] }, { clock })).url, unfinished('/')).socket)],
  ],
  [
    'A WebSocket whose other end has gone, or that is drained',
    5,
    0,
    async (clock) => {
      const backend = await webSocketService();
      const { url, gateway } = await gatewayTo(backend, {}, {}, { clock });
      const socket = connect({ host: '127.0.0.1', port: new URL(url).port, allowHalfOpen: true }).on('error', () => {});
      onTestFinished(() => void socket.destroy());
      socket.write(
        head(
          `Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${'A'.repeat(22)}==\r\n`,
        ),
      );
      await once(socket, 'data');
      backend.accepted[0].socket.terminate();
      return [eventually(() => expect(gateway.webSockets).toBe(0)).then(() => gateway.inFlight)];
    },
  ],
  [
    "Waiting for another caller's cache miss, once its reply has begun",
    5,
    2,
    async (clock) => {
      const backend = await unending();
      const gateway = await gatewayTo(backend, { CacheOptions: { TtlSeconds: 60 } }, {}, { clock });
      await once(gateway.begin('/').end(), 'response');
      return [once(gateway.begin('/').end(), 'response').then(() => backend.seen.length)];
    },
  ],
  [
    'Mirrored requests in flight on a route; the time of each',
    10,
    'closed',
    async (clock) => {
      const mirror = await holding();
      await (
        await gatewayTo(await service(), { MirrorOptions: { Host: '127.0.0.1', Port: mirror.port } }, {}, { clock })
      ).call('/');
      await asked(mirror);
      return [closing(mirror.responses[0])];
    },
  ],
  [
    "A service's instances; the wait for its first list at start",
    3,
    503,
    async (clock) => [behindRegistry(await holding(), { clock }).then(({ status }) => status('/'))],
  ],
  [
    'An API document, `MaxDocumentSize`; in YAML; fetching it',
    10,
    502,
    async (clock) => {
      const backend = await unending();
      const gateway = await serve({ Routes: [], SwaggerEndPoints: [endPoint('a', backend)] }, { clock });
      const ending = gateway.status('/swagger/docs/v1/a');
      await asked(backend);
      return [ending];
    },
  ],
  [
    'A form',
    30,
    408,
    async (clock) => [
      statusOf(
        (await identityServer({}, { clock })).url,
        unfinished('/connect/token', 'Content-Type: application/x-www-form-urlencoded\r\n'),
      ),
    ],
  ],
];

test.for(WAITS)('%s: it lasts until %i s have passed', async ([, seconds, outcome, start], context) => {
  const clock = manualClock();
  const [ending] = await start(clock, context);
  await eventually(() => expect(clock.awaits(seconds * 1000)).toBe(true));
  await settle();
  clock.advance(within(seconds));
  expect(await Promise.race([ending, settle().then(() => 'waiting')])).toBe('waiting');
  clock.advance(1);
  expect(await ending).toBe(outcome);
});

async function reusesAfter(elapsed, HttpHandlerOptions) {
  const [clock, backend] = [manualClock(), await rawService((socket) => socket.write(OK))];
  const gateway = await gatewayTo(backend, { HttpHandlerOptions }, {}, { clock });
  await gateway.call('/');
  clock.advance(elapsed);
  await gateway.call('/');
  return backend.connections === 1;
}

testLimits([
  [
    "A connection's life; its idle time",
    within(120),
    (elapsed) => reusesAfter(elapsed, { PooledConnectionIdleTimeoutSeconds: 999 }),
  ],
  ["A connection's life; its idle time", within(60), (elapsed) => reusesAfter(elapsed, {})],
]);

// Node, a library or another process keeps these times. Each start gives the step that waits.
const REAL_WAITS = [
  [
    'Time to begin the first request; then to send its headers',
    2,
    408,
    async () => {
      const { url } = await gatewayTo(await service(), {}, { RequestHeadersTimeout: 2 });
      return () => statusOf(url, '');
    },
  ],
  [
    'Time to begin the first request; then to send its headers',
    2,
    408,
    async () => {
      const { url } = await gatewayTo(await service(), {}, { RequestHeadersTimeout: 2 });
      return () => statusOf(url, 'GET / HTTP/1.1\r\n');
    },
  ],
  [
    "An idle caller's connection",
    2,
    'closed',
    async () => {
      const { url } = await gatewayTo(await service(), {}, { KeepAliveTimeout: 2 });
      return () => closing(rawCaller(url, head()).socket);
    },
  ],
  [
    "An authority's answer",
    10,
    401,
    async () => {
      const Schemes = {
        a: { IntrospectionEndpoint: (await holding()).url, ApiName: 'a', ApiSecret: 'b', RequireHttpsMetadata: false },
      };
      const { status } = await serve({
        Authentication: { Schemes },
        Routes: [route({ port: 1 }, { AuthenticationOptions: { AuthenticationProviderKey: 'a' } })],
      });
      return () => status('/', { token: 'a' });
    },
  ],
  [
    "A `Cookie` scheme's sign-in; its `returnUrl`; a call to its provider",
    10,
    503,
    async () => {
      const { status } = await withCookieScheme(await holding());
      return () => status('/bff/login');
    },
  ],
  [
    "A registry's answer",
    10,
    'closed',
    async () => {
      const registry = await holding();
      return () => behindRegistry(registry).then(() => closing(registry.responses[0]));
    },
  ],
  [
    'Waiting for Redis, `RedisTimeout`',
    0.25,
    503,
    async (context) => {
      const server = await redis(context);
      const { status } = await serve({
        Storage: { Redis: server.url, OnRedisOutage: 'Refuse' },
        Routes: [route(await service(), { RateLimitOptions: { Limit: 9, Period: '1m' } })],
      });
      server.child.kill('SIGSTOP');
      return () => status('/');
    },
  ],
  [
    "A worker's answer to a purge or a change",
    10,
    503,
    async () => {
      const program = await serveProcess(
        folderWith({
          'pid.js': 'export default { handlers: { Pid: () => ({ status: 200, body: { pid: process.pid } }) } };',
          'ocelot.json': {
            Administration: ADMIN,
            Plugins: ['./pid.js'],
            Routes: [routeAt('/pid', { port: 1 }, { DelegatingHandlers: ['Pid'] })],
          },
        }),
        { args: ['--workers', '2'] },
      );
      const admin = await adminAt(program.url);
      const pids = await eventually(async () => {
        const { processes } = (await admin('GET', '/state')).json;
        expect(processes).toHaveLength(2);
        return processes.map(({ pid }) => pid);
      });
      // One connection, so that the purge goes to the worker that still runs.
      const agent = new Agent({ keepAlive: true, maxSockets: 1 });
      onTestFinished(() => agent.destroy());
      const { pid } = (await program.call('/pid', { agent })).json;
      process.kill(
        pids.find((other) => other !== pid),
        'SIGSTOP',
      );
      return async () =>
        (await program.call('/administration/outputcache/a', { agent, method: 'DELETE', token: admin.token })).status;
    },
  ],
  [
    'Waiting at a stop for a reader of the log that takes nothing',
    5,
    0,
    async () => (await withUnreadLog(2000)).stopUnread,
  ],
  [
    'A back-channel sign-out',
    5,
    'You are signed out',
    async () => {
      const slow = client('slow', 'Code', { RedirectUris: [CALLBACK], BackChannelLogoutUri: (await holding()).url });
      const visitor = visitorOf((await accountServer({ Clients: [slow] })).url);
      await visitor.signIn(authorizePath({ client_id: 'slow' }));
      const page = await visitor.open('/connect/logout');
      return async () => (await visitor.submit(page, {})).heading;
    },
  ],
  [
    'PostgreSQL',
    5,
    'Query read timeout',
    async (context) => {
      const query = await postgresQueries(context);
      return () => query('select pg_sleep(60)').catch(({ cause }) => cause.message);
    },
  ],
];

test('waits that follow the real clock end, and not before their time', async (context) => {
  const waits = [];
  for (const [, , , start] of REAL_WAITS) waits.push(await start(context));
  await Promise.all(
    REAL_WAITS.map(async ([row, seconds, outcome], index) => {
      const began = performance.now();
      expect(await waits[index](), row).toBe(outcome);
      expect(performance.now() - began, row).toBeGreaterThan(seconds * 950);
    }),
  );
});

async function postgresQueries(context) {
  const store = await Database.open((await database('PostgreSQL', context)).address);
  onTestFinished(() => void store.close());
  return (statement) => store.run((db) => sql.raw(statement).execute(db));
}

testLimits([
  [
    'PostgreSQL',
    10,
    async (count, context) => {
      const query = await postgresQueries(context);
      const results = await Promise.all(times(count, () => query('select pg_backend_pid() as pid, pg_sleep(1)')));
      return new Set(results.map(({ rows }) => rows[0].pid)).size === count;
    },
  ],
]);

test.for([["Waiting for SQLite's lock", 2]])('%s: it lasts %i s', async ([, seconds], context) => {
  const { Storage } = await database('SQLite', context);
  const server = await identityServer({}, { beside: { Storage } });
  const other = new DatabaseSync(Storage.Database);
  onTestFinished(() => other.close());
  other.exec('begin immediate');
  const began = performance.now();
  expect((await server.password()).status).toBe(503);
  expect(performance.now() - began).toBeGreaterThan(seconds * 950);
});
