import { generateKeyPairSync } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { SignJWT } from 'jose';
import { expect, test } from 'vitest';
import { accountServer, PASSWORD } from './support/accounts.ts';
import { ADMIN, ADMIN_FORM } from './support/admin.ts';
import { manualClock } from './support/clock.ts';
import { folderWith } from './support/files.ts';
import { check, route, routeAt, serve } from './support/gateway.ts';
import { client, identityServer, secretOf } from './support/identity.ts';
import { eventually, post, rawCaller, service, textOf } from './support/network.ts';
import { authorizePath, visitorOf } from './support/visitor.ts';

// Each row is a limit of docs/limits.md, and a trial that tells whether so much is taken.

const KIB = 1024;
const MIB = KIB * KIB;
const text = (length) => 'a'.repeat(length);
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const padded = (size, around) => around(text(size - around('').length));
const head = (lines = '', target = '/') => `GET ${target} HTTP/1.1\r\nHost: a\r\n${lines}\r\n`;
const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n';

const gatewayTo = (backend, more, GlobalConfiguration) =>
  serve({ Routes: [route(backend, more)], GlobalConfiguration });
const passes = async (gateway, path = '/', more = {}) =>
  (await (await gateway).status(path, more).catch(() => 0)) === 200;
const takesRequest = async (request) =>
  (await rawCaller((await gatewayTo(await service())).url, request).status()) === 200;
const takesReply = async (reply) => passes(gatewayTo(await service(({ socket }) => socket.end(reply))));
const isSound = (settings) => check(folderWith({ 'ocelot.json': settings })).errors.length === 0;
const manages = async (method, path, body) =>
  (await (await accountServer()).admin(method, `/identity/${path}`, body)).status < 300;

async function lastOf(count, attempt) {
  for (let index = 1; index < count; index++) await attempt(index);
  return attempt(count);
}

async function aggregateOf(sizes, limits) {
  const backend = await service(({ url }, response) => response.end(text(sizes[url.slice(1)])));
  const Routes = sizes.map((_, index) => routeAt(`/${index}`, backend, { Key: `k${index}` }));
  return passes(
    serve({
      Routes,
      Aggregates: [{ UpstreamPathTemplate: '/all', RouteKeys: Routes.map(({ Key }) => Key) }],
      GlobalConfiguration: limits,
    }),
    '/all',
  );
}

async function withPlugin(backend) {
  const plugin =
    'export default { handlers: { async Read({ request }, next) { await request.bytes(); return next(); } } };';
  return serve(
    folderWith({
      'read.js': plugin,
      'ocelot.json': { Plugins: ['./read.js'], Routes: [route(backend, { DelegatingHandlers: ['Read'] })] },
    }),
  );
}

async function trustsKeys({ count = 1, size = 0, redirects = 0 }) {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const keys = times(count, (index) => ({ ...publicKey.export({ format: 'jwk' }), kid: `k${index}` }));
  const authority = await service(({ url }, response) => {
    const left = Number(url.slice(1));
    if (left > 0) response.writeHead(302, { Location: `/${left - 1}` }).end();
    else
      response.end(
        left === 0
          ? JSON.stringify({ keys }).padEnd(size)
          : JSON.stringify({ issuer: authority.url, jwks_uri: `${authority.url}/${redirects}` }),
      );
  });
  const token = await new SignJWT({ iss: authority.url, aud: 'a' })
    .setProtectedHeader({ alg: 'ES256', kid: `k${count - 1}` })
    .setExpirationTime('1h')
    .sign(privateKey);
  const Schemes = { a: { Authority: authority.url, Audience: 'a', RequireHttpsMetadata: false } };
  return passes(
    serve({
      Authentication: { Schemes },
      Routes: [route(await service(), { AuthenticationOptions: { AuthenticationProviderKey: 'a' } })],
    }),
    '/',
    { token },
  );
}

const LIMITS = [
  ['request line and headers', 64 * KIB, (size) => takesRequest(padded(size + 2, (pad) => head(`A: ${pad}\r\n`)))],
  ['header lines', 200, (count) => takesRequest(head('A: a\r\n'.repeat(count - 1)))],
  [
    'a request body',
    30_000_000,
    async (size) => passes(gatewayTo(await service()), '/', { method: 'POST', body: text(size) }),
  ],
  [
    "a reply's headers",
    64 * KIB,
    (size) => takesReply(padded(size, (pad) => OK.replace('\r\n', `\r\nKeep-Alive: ${pad}\r\n`))),
  ],
  ['interim replies', 16, (count) => takesReply('HTTP/1.1 102 Processing\r\n\r\n'.repeat(count) + OK)],
  [
    "a chunk's size line",
    KIB,
    (size) =>
      takesReply(
        `HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n${padded(size, (pad) => `1;${pad}\r\n`)}a\r\n0\r\n\r\n`,
      ),
  ],
  [
    'pipelined requests',
    128,
    async (count) => {
      const caller = rawCaller(
        (await gatewayTo(await service())).url,
        head().repeat(count) + head('Connection: close\r\n'),
      );
      await caller.closed;
      return caller.received.split('HTTP/1.1 200').length === count + 2;
    },
  ],
  [
    'redirects',
    50,
    async (count) => {
      const backend = await service(({ url }, response) =>
        (url === '/0' ? response : response.writeHead(302, { Location: `/${url.slice(1) - 1}` })).end(),
      );
      return passes(gatewayTo(backend, { HttpHandlerOptions: { AllowAutoRedirect: true } }), `/${count}`);
    },
  ],
  [
    'a body kept for retries',
    MIB,
    async (size) => {
      const backend = await service((request, response) =>
        textOf(request).then(() => response.writeHead(backend.seen.length > 1 ? 200 : 503).end()),
      );
      return passes(gatewayTo(backend, { QoSOptions: { MaxRetries: 1 } }), '/', { method: 'PUT', body: text(size) });
    },
  ],
  [
    'one cached reply',
    MIB,
    async (size) => {
      const backend = await service(text(size));
      const gateway = await gatewayTo(backend, { CacheOptions: { TtlSeconds: 60 } });
      await lastOf(2, () => gateway.call('/'));
      return backend.seen.length === 1;
    },
  ],
  ["an aggregate's part", 1000, (size) => aggregateOf([size, 1], { MaxPartSize: 1000 })],
  ["an aggregate's parts", 2000, (size) => aggregateOf([1000, size - 1000], { MaxAggregateSize: 2000 })],
  [
    'a body that a plugin reads',
    4 * MIB,
    async (size) => passes(withPlugin(await service()), '/', { method: 'POST', body: text(size) }),
  ],
  [
    'layers of encoding',
    3,
    async (count) => {
      const body = times(count, () => gzipSync).reduce((bytes, pack) => pack(bytes), 'a');
      return passes(withPlugin(await service()), '/', {
        method: 'POST',
        body,
        headers: { 'Content-Encoding': times(count, () => 'gzip').join() },
      });
    },
  ],
  ["an authority's keys", 100, (count) => trustsKeys({ count })],
  ["an authority's answer", MIB, (size) => trustsKeys({ size })],
  ["an authority's redirects", 3, (redirects) => trustsKeys({ redirects })],
  [
    'a field in an access line',
    1024,
    async (size) => {
      const [gateway, path] = [await gatewayTo(await service(), {}, { AccessLog: true }), `/${text(size - 1)}`];
      await gateway.call(path);
      return (await eventually(() => gateway.logs.find(({ msg }) => msg === 'Request').path)) === path;
    },
  ],
  ['a configuration file', 32 * MIB, (size) => isSound(JSON.stringify({ Routes: [route({ port: 1 })] }).padEnd(size))],
  [
    'its depth',
    64,
    (depth) =>
      isSound(
        `{"Routes":${JSON.stringify([route({ port: 1 })])},"Own":${'['.repeat(depth - 1)}${']'.repeat(depth - 1)}}`,
      ),
  ],
  ['a template', 2048, (size) => isSound({ Routes: [routeAt(`/${text(size - 1)}`, { port: 1 })] })],
  [
    'requests for an admin token',
    30,
    async (count) => {
      const { url } = await serve({ Routes: [], Administration: ADMIN }, { clock: manualClock() });
      return (await lastOf(count, () => post(url, '/administration/connect/token', ADMIN_FORM))).status === 200;
    },
  ],
  [
    'their form',
    8 * KIB,
    async (size) => {
      const body = padded(size, (pad) => String(new URLSearchParams({ ...ADMIN_FORM, pad })));
      return passes(serve({ Routes: [], Administration: ADMIN }), '/administration/connect/token', {
        method: 'POST',
        body,
      });
    },
  ],
  [
    "the identity server's form",
    64 * KIB,
    async (size) => {
      const body = padded(
        size,
        (pad) => `grant_type=client_credentials&client_id=app&client_secret=${secretOf('app')}&pad=${pad}`,
      );
      return passes(identityServer(), '/connect/token', {
        method: 'POST',
        body,
        headers: { 'Content-Type': 'application/x-www-form-urlencoded' },
      });
    },
  ],
  [
    "a sign-in request's query",
    16 * KIB,
    async (size) => {
      const path = padded(size + '/connect/authorize?'.length, (pad) => authorizePath({ pad }));
      return (
        (await (await accountServer()).call(path, { maxHeaderSize: MIB })).headers.location?.startsWith(
          '/connect/login',
        ) === true
      );
    },
  ],
  [
    'its nonce',
    1024,
    async (size) =>
      (await visitorOf((await accountServer()).url).open(authorizePath({ nonce: text(size) }))).heading === 'Sign in',
  ],
  ['a username', 256, (size) => manages('POST', 'users', { username: text(size) })],
  ['a password', 1024, (size) => manages('POST', 'users', { username: 'a', password: PASSWORD.padEnd(size, 'a') })],
  [
    "a request's host",
    260,
    (size) => passes(identityServer(), '/.well-known/openid-configuration', { headers: { Host: text(size) } }),
  ],
  [
    'device flows from one address',
    120,
    async (count) => {
      const server = await identityServer({ Clients: [client('tv', 'DeviceFlow')] }, { clock: manualClock() });
      return (await lastOf(count, () => server.postAs('tv', 'deviceauthorization', {}))).status === 200;
    },
  ],
  [
    'mails from a network',
    20,
    async (count) => {
      const visitor = visitorOf((await accountServer()).url);
      const page = await visitor.open('/connect/forgot');
      return (await lastOf(count, (index) => visitor.submit(page, { email: `${index}@x.test` }))).status === 200;
    },
  ],
  [
    'text messages for a user',
    5,
    async (count) => {
      const visitor = visitorOf((await accountServer({ TwoFactor: { Sms: { Url: (await service()).url } } })).url);
      await visitor.signIn('/connect/account');
      const page = await visitor.open('/connect/add-phone');
      return (await lastOf(count, (index) => visitor.submit(page, { number: `+642155501${index}` }))).status === 200;
    },
  ],
  [
    'passkey challenges',
    60,
    async (count) => {
      const server = await accountServer(
        { TwoFactor: { Passkeys: true } },
        { clock: manualClock(), host: 'localhost' },
      );
      return lastOf(count, () =>
        passes(server, '/connect/passkey', { headers: { Host: new URL(server.origin).host } }),
      );
    },
  ],
  ["a user's roles", 200, (count) => manages('POST', 'users', { username: 'a', roles: times(count, String) })],
  [
    "a user's claims",
    32 * KIB,
    (size) => manages('POST', 'users', { username: 'a', claims: { a: text(size - '{"a":""}'.length) } }),
  ],
  ["an entry's secrets", 20, (count) => manages('PUT', 'clients/a', { ClientSecrets: times(count, secretOf) })],
  ["a management request's body", 256 * KIB, (size) => manages('PUT', 'roles/a', '{}'.padEnd(size))],
  [
    'a page of a list',
    500,
    async (limit) => {
      const { admin } = await accountServer({ Roles: times(501, (index) => ({ Name: `r${index}` })) });
      return (await admin('GET', `/identity/roles?limit=${limit}`)).json.items.length === limit;
    },
  ],
];

test.for(LIMITS)('%s: %i is taken, and one more is not', async ([, limit, isTaken]) => {
  expect([await isTaken(limit), await isTaken(limit + 1)]).toEqual([true, false]);
});

const SECONDS = [
  ["waiting for a reply's headers", 90, 503, head()],
  ['silence within a request body', 60, 408, 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\na'],
];

test.for(SECONDS)('%s: the request lives until %i s have passed', async ([, seconds, status, request]) => {
  const [clock, backend] = [manualClock(), await service(() => {})];
  const { url, gateway } = await serve({ Routes: [route(backend)] }, { clock });
  const caller = rawCaller(url, request);
  await eventually(() => expect([backend.seen.length, clock.awaits(seconds * 1000)]).toEqual([1, true]));
  clock.advance(seconds * 1000 - 1);
  await new Promise(setImmediate);
  expect([gateway.inFlight, caller.received]).toEqual([1, '']);
  clock.advance(1);
  expect(await caller.status()).toBe(status);
});
