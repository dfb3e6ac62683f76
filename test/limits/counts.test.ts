import { once } from 'node:events';
import { constants } from 'node:http2';
import { get } from 'node:https';
import { Readable } from 'node:stream';
import { expect, onTestFinished } from 'vitest';
import { Claims } from '../../src/gateway/claims.ts';
import { jsonRows, Unreadable } from '../../src/identity/import/records.ts';
import { Introspector } from '../../src/policies/authenticate/introspection.ts';
import { VerdictCache } from '../../src/policies/authenticate/verdict-cache.ts';
import { MemoryCounters } from '../../src/policies/rate-limit/memory-counters.ts';
import { MemoryTies } from '../../src/services/balancing/ties.ts';
import { serviceHost } from '../../src/services/service-host.ts';
import { silentLog } from '../../src/telemetry/log.ts';
import { Meter } from '../../src/telemetry/meter.ts';
import { Pools } from '../../src/transport/http1/pool.ts';
import { administered } from '../support/admin.ts';
import { manualClock } from '../support/clock.ts';
import { folderWith } from '../support/files.ts';
import { check, route, routeAt, serve } from '../support/gateway.ts';
import { CLEARTEXT_HTTP2, endpoint, http2Client, http2Service } from '../support/http2.ts';
import { database } from '../support/identity.ts';
import {
  aggregateTo,
  gatewayTo,
  holding,
  KIB,
  lastOf,
  MIB,
  passes,
  providerAt,
  settle,
  settledFrom,
  testLimits,
  text,
  times,
} from '../support/limits.ts';
import { eventually, freePort, rawService, service } from '../support/network.ts';
import { pki } from '../support/pki.ts';
import { withUnreadLog } from '../support/unread-log.ts';
import { openWebSocket, webSocketService } from '../support/websocket.ts';

/** Whether all of `count` requests are with the service at once. */
async function holdsAll(count, most, more, global) {
  const backend = await holding();
  const gateway = await gatewayTo(backend, more, global);
  for (let index = 0; index < count; index++) {
    gateway.begin('/').end();
    await eventually(() => expect(backend.seen.length).toBe(Math.min(index + 1, most)));
  }
  return (await settledFrom(most, () => backend.seen.length)) === count;
}

async function overHttp2(backend, GlobalConfiguration) {
  const { url } = await serve(
    { Routes: [route(backend)], Kestrel: CLEARTEXT_HTTP2, GlobalConfiguration },
    { clock: manualClock() },
  );
  return async () => {
    const client = http2Client(url);
    const isOpen = await new Promise((resolve) =>
      client.session.on('remoteSettings', () => resolve(true)).on('close', () => resolve(false)),
    );
    return { ...client, isOpen };
  };
}

function poolTo({ port }, mostConnections) {
  const pools = new Pools(
    { mostConnections, lifetime: Infinity, idleTimeout: Infinity, connectTimeout: 10_000 },
    manualClock(),
  );
  onTestFinished(() => pools.stop());
  return pools.for(serviceHost(false, '127.0.0.1', port));
}

const userOf = (onConnected = () => {}) => ({ onConnected, onClosed() {} });

async function namesServices(count, pause) {
  const [clock, backend] = [manualClock(), await service()];
  const registry = await service(JSON.stringify([{ Service: { Address: '127.0.0.1', Port: backend.port } }]));
  const gateway = await serve(
    { Routes: [], GlobalConfiguration: { ServiceDiscoveryProvider: providerAt(registry) } },
    { clock },
  );
  return lastOf(count, (index) => {
    clock.advance(pause);
    return passes(gateway, `/s${index}/a`);
  });
}

const FAULTY = { error: (index) => ({ Priority: `x${index}` }), warning: (index) => ({ [`Zzz${index}`]: 1 }) };
const faultyRoutes = (count, severity) => ({
  Routes: times(count, (index) => routeAt(`/${index}`, { port: 1 }, FAULTY[severity](index))),
});
const listsAll = (severity) => (count) => check(faultyRoutes(count, severity)).problems.length === count;

function translating(backend, files) {
  const GrpcOptions = { Proto: 'main.proto', Method: 'S/M' };
  const main = `syntax = "proto3"; ${Object.keys(files)
    .map((name) => `import "${name}";`)
    .join('')} message N { N n = 1; } service S { rpc M (N) returns (N); }`;
  return folderWith({
    ...files,
    'main.proto': main,
    'ocelot.json': { Routes: [routeAt('/', backend, { GrpcOptions })] },
  });
}

testLimits([
  [
    "Streams on a caller's HTTP/2 connection",
    100,
    async (count) => {
      const backend = await holding();
      const client = await (await overHttp2(backend))();
      times(count, () => client.begin('/'));
      return (await settledFrom(100, () => backend.seen.length)) === count;
    },
  ],
  [
    'Unanswered streams that it resets',
    500,
    async (count) => {
      const backend = await service(({ url }, response) => url === '/last' && response.end());
      const client = await (await overHttp2(backend))();
      await lastOf(count, async () => {
        const stream = client.begin('/');
        await once(backend.server, 'request');
        stream.close(constants.NGHTTP2_CANCEL);
      });
      await settle();
      return !client.session.destroyed && (await client.call('/last')).status === 200;
    },
  ],
  ['HTTP/1 connections on a listener', 3, (count) => holdsAll(count, 3, {}, { MaxConnections: 3 })],
  [
    'HTTP/1 connections on a listener',
    6,
    async (count) => (await lastOf(count, await overHttp2(await service(), { MaxConnections: 3 }))).isOpen,
  ],
  ['Requests in a process whose reply has not begun', 3, (count) => holdsAll(count, 3, {}, { MaxPendingRequests: 3 })],
  [
    'Connections to each host',
    3,
    (count) => holdsAll(count, 3, { HttpHandlerOptions: { MaxConnectionsPerServer: 3 } }),
  ],
  [
    'Open WebSockets',
    3,
    async (count) => {
      const { url } = await gatewayTo(await webSocketService(), {}, { MaxWebSockets: 3 });
      return (await lastOf(count, () => openWebSocket(url))).status === 101;
    },
  ],
  // Where a client's counter goes is left to a secret hash, so the table has spare room and no exact end.
  [
    'Rate-limit counters, at 30 bytes each',
    950,
    (count) => {
      const counters = new MemoryCounters(1000, manualClock(), silentLog);
      const quota = { limit: 1, period: 1000, wait: 0, slides: false };
      return times(count, (index) => counters.count(`client ${index}`, quota, () => 'address')).every(
        ({ isAdmitted }) => isAdmitted,
      );
    },
    1266,
  ],
  [
    "An aggregate's follow-up calls",
    100,
    async (count) => {
      const RouteKeysConfig = [{ RouteKey: 'b', JsonPath: '$[*]', Parameter: 'id' }];
      return passes(aggregateTo(await service(JSON.stringify(times(count, Number))), { RouteKeysConfig }), '/all');
    },
  ],
  ['Problems reported', 1000, listsAll('error')],
  ['Problems reported', 1000, listsAll('warning')],
  [
    'Problems reported',
    50,
    async (count) => {
      const { gateway, logs } = await serve(faultyRoutes(count, 'warning'));
      gateway.announce('Listening');
      return logs.filter(({ code }) => code === 'KEY_UNKNOWN').length === count;
    },
  ],
  [
    'Requests waiting for a connection to one host',
    10_000,
    async (count) => {
      const [pool, users] = [poolTo(await service(), 1), times(1 + count, () => userOf())];
      onTestFinished(() => users.reverse().forEach(pool.withdraw, pool));
      return users.every((user) => pool.acquire(user));
    },
  ],
  [
    'Idle connections to one host',
    1024,
    async (count) => {
      const backend = await rawService(() => {});
      const [pool, connections] = [poolTo(backend, Infinity), []];
      while (connections.length < count)
        connections.push(await new Promise((resolve) => pool.acquire(userOf(resolve))));
      await eventually(() => expect(backend.connections).toBe(count));
      for (const connection of connections) pool.release(connection, Infinity);
      await eventually(() => expect(backend.open()).toBe(1024));
      backend.stop();
      return connections.every(({ closed }) => !closed);
    },
  ],
  [
    'Streams on a connection to a service',
    250,
    async (count) => {
      const backend = await http2Service(() => {});
      const gateway = await gatewayTo(backend, { DownstreamHttpVersion: '2.0' });
      times(count, () => gateway.begin('/').end());
      await eventually(() => expect(backend.seen).toHaveLength(count));
      return backend.connections === 1;
    },
  ],
  [
    "A client certificate's chain; a `.proto` file's imports; a message's depth",
    10,
    async (count, context) => {
      const { root, ca, issue, local } = pki(context);
      const issuer = times(count - 1, String).reduce(
        (issuer, name) => issue(name, { issuer, isAuthority: true }),
        root,
      );
      const { key, cert } = issue('caller', { issuer });
      const { urls } = await serve({
        Kestrel: endpoint({ Certificate: local.files }),
        Authentication: { Schemes: { a: { CertificateAuthority: root.files.Path } } },
        Routes: [route(await service(), { AuthenticationOptions: { AuthenticationProviderKey: 'a' } })],
      });
      const [reply] = await once(
        get(
          urls.find((url) => url.startsWith('https')),
          { ca, key, cert, agent: false },
        ),
        'response',
      );
      return reply.resume().statusCode === 200;
    },
  ],
  [
    "A client certificate's chain; a `.proto` file's imports; a message's depth",
    1000,
    (count) => {
      const files = Object.fromEntries(times(count, (index) => [`${index}.proto`, 'syntax = "proto3";']));
      return check(translating({ port: 1 }, files)).errors.length === 0;
    },
  ],
  [
    "A client certificate's chain; a `.proto` file's imports; a message's depth",
    100,
    async (depth) => {
      const gateway = await serve(translating(await http2Service((_, response) => response.end()), {}));
      return (
        (await gateway.status('/', { method: 'POST', body: `${'{"n":'.repeat(depth)}{}${'}'.repeat(depth)}` })) !== 400
      );
    },
  ],
  [
    "Hosts that refuse one try's connection",
    16,
    async (count) => {
      const hosts = [];
      while (hosts.length < count - 1) hosts.push({ port: await freePort() });
      return passes(gatewayTo([...hosts, await service()]));
    },
  ],
  [
    'Mirrored requests in flight on a route; the time of each',
    100,
    async (count) => {
      const mirror = await holding();
      const gateway = await gatewayTo(
        await service(),
        { MirrorOptions: { Host: '127.0.0.1', Port: mirror.port } },
        {},
        { clock: manualClock() },
      );
      await lastOf(count, () => gateway.call('/'));
      return (await settledFrom(100, () => mirror.seen.length)) === count;
    },
  ],
  [
    'Replies being compressed',
    128,
    async (count) => {
      const backend = await service((_, response) => response.setHeader('Content-Type', 'text/plain').write('a'));
      const gateway = await gatewayTo(backend, { CompressionOptions: { Enabled: true } });
      const [reply] = await lastOf(count, () =>
        once(gateway.begin('/', { headers: { 'Accept-Encoding': 'gzip' } }).end(), 'response'),
      );
      return reply.headers['content-encoding'] === 'gzip';
    },
  ],
  [
    'Sticky sessions',
    100_000,
    (count) => {
      const ties = new MemoryTies(manualClock());
      times(count, (index) => ties.tie(`s${index}`, 1000, { host: 'a' }));
      return ties.tie('s0', 1000) === 'a';
    },
  ],
  // Each of these is counted as 2 KiB.
  [
    'Cached tokens for each scheme',
    (16 * MIB) / (2 * KIB),
    (count) => {
      const [cache, claims] = [new VerdictCache(), Claims.from({})];
      const tokens = times(count, (index) => String(index).padStart(KIB, 'a'));
      for (const token of tokens) cache.set(token, claims, 0, Infinity);
      return tokens.every((token) => cache.get(token, 0) === claims);
    },
  ],
  [
    'Introspections in flight for each scheme',
    1000,
    async (count) => {
      const settings = {
        endpoint: (await service('{"active":false}')).url,
        id: 'a',
        secret: 'b',
        timeout: 50_000,
        rules: {},
      };
      const introspector = new Introspector(settings, undefined, manualClock(), silentLog);
      const verdicts = await Promise.all(times(count, (index) => introspector.verify(`t${index}`)));
      return verdicts.every(({ cause }) => !cause.includes('other tokens'));
    },
  ],
  [
    'Log lines about failures that traffic causes',
    10,
    async (count) => {
      const gateway = await gatewayTo({ port: await freePort() }, {}, {}, { clock: manualClock() });
      await lastOf(count, () => gateway.call('/'));
      return (await settledFrom(10, () => gateway.logs.length)) === count;
    },
  ],
  // In KiB. The pipe and its reader hold a little more.
  [
    'Log lines that nobody has read',
    16 * KIB - 16,
    async (count) => {
      const lines = await (await withUnreadLog(count)).readAndStop();
      expect(lines[0].length + 1).toBe(KIB);
      return lines.length === count;
    },
    17 * KIB,
  ],
  ['Services that callers name, `MaxServices`; new ones', 200, (count) => namesServices(count, 100)],
  ['Services that callers name, `MaxServices`; new ones', 50, (count) => namesServices(count, 0)],
  [
    'Stored routes',
    30,
    async (count) => {
      const { admin } = await administered({ Routes: [] });
      await lastOf(count - 1, (index) => admin('POST', '/routes', routeAt(`/${index}`, { port: 1 })));
      return (await admin('GET', '/versions/1')).status === 200;
    },
  ],
  [
    'The audit log',
    100_000,
    async (count, context) => {
      const { admin, run } = await withAuditLog(context);
      await run(`update sqlite_sequence set seq = ${count - 1} where name = 'margay_audit'`);
      await admin('DELETE', '/outputcache/a');
      return (await admin('GET', '/audit')).json.map(({ id }) => id).join() === `${count},1`;
    },
  ],
  [
    'The audit log',
    500,
    async (count, context) => {
      const { admin, run } = await withAuditLog(context);
      await run(
        `insert into margay_audit (gateway, created_at, actor, action, status) values ${times(501, () => "('margay', 0, 'a', 'a', 200)")}`,
      );
      return (await admin('GET', `/audit?limit=${count}`)).json.length === count;
    },
  ],
  [
    'Routes with their own metrics and plots',
    1000,
    (count) => {
      const meter = new Meter();
      return times(count, (index) => meter.of({ name: `/${index}` })).at(-1).route !== '(other)';
    },
  ],
  [
    'A row of an import',
    MIB,
    async (size) => {
      const rows = Readable.from(jsonRows(Readable.from([`[{"a":"${text(size - 6)}`, '"}]'])));
      return rows.toArray().then(Boolean, (error) => !(error instanceof Unreadable));
    },
  ],
]);

async function withAuditLog(context) {
  const { run, Storage } = await database('SQLite', context);
  return { run, ...(await administered({ Routes: [], Storage })) };
}
