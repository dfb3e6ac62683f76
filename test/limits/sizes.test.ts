import { generateKeyPairSync } from 'node:crypto';
import { constants } from 'node:http2';
import { gzipSync } from 'node:zlib';
import { SignJWT } from 'jose';
import { expect } from 'vitest';
import { systemClock } from '../../src/clock.ts';
import { ConsulRouteStore } from '../../src/stored-routes/consul-store.ts';
import { DraftRefused } from '../../src/stored-routes/store.ts';
import { ADMIN, ADMIN_FORM, administered } from '../support/admin.ts';
import { manualClock } from '../support/clock.ts';
import { CONSUL_TOKEN, consul } from '../support/consul.ts';
import { folderWith } from '../support/files.ts';
import { check, route, routeAt, serve } from '../support/gateway.ts';
import { grpcService, LIBRARY_PROTO } from '../support/grpc.ts';
import { http2Service } from '../support/http2.ts';
import {
  aggregateTo,
  behindRegistry,
  gatewayTo,
  head,
  KIB,
  lastOf,
  MIB,
  OK,
  padded,
  passes,
  testLimits,
  text,
  times,
  withCookieScheme,
} from '../support/limits.ts';
import { eventually, post, rawCaller, rawService, service, textOf } from '../support/network.ts';
import { documented, documentOf, endPoint } from '../support/openapi.ts';

const takesRequest = async (request) =>
  (await rawCaller((await gatewayTo(await service())).url, request).status()) === 200;
const takesReply = async (reply) => passes(gatewayTo(await service(({ socket }) => socket.end(reply))));
const isSound = (settings) => check(folderWith({ 'ocelot.json': settings })).errors.length === 0;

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

async function toBooks(more) {
  const GrpcOptions = { Proto: LIBRARY_PROTO, Method: 'library.Library/GetBook', ...more };
  return serve({ Routes: [routeAt('/', await grpcService(), { GrpcOptions })] });
}

async function survivesRefusals(refusals, body) {
  const backend = await http2Service(({ stream }, response) => {
    let unread = body.length;
    stream
      .on('error', () => {})
      .on('data', ({ length }) => {
        unread -= length;
        if (unread > 0) return;
        if (backend.seen.length > refusals) response.end();
        else stream.close(constants.NGHTTP2_REFUSED_STREAM);
      })
      .resume();
  });
  return passes(gatewayTo(backend, { DownstreamHttpVersion: '2.0' }), '/', { method: 'POST', body });
}

const instanceAt = ({ port }) => ({ Service: { Address: '127.0.0.1', Port: port } });
const discovering = async (list) => behindRegistry(await service(list));

async function showsDocument(document) {
  return passes(
    serve({ Routes: [], SwaggerEndPoints: [endPoint('a', await documented(document))] }),
    '/swagger/docs/v1/a',
  );
}

/** A comment fills it up, since the parser takes seconds over so long a run of spaces. */
const commented = (settings, size) => `${JSON.stringify(settings)}//`.padEnd(size);

testLimits([
  ['Request line and headers', 64 * KIB, (size) => takesRequest(padded(size + 2, (pad) => head(`A: ${pad}\r\n`)))],
  ['Header lines', 200, (count) => takesRequest(head('A: a\r\n'.repeat(count - 1)))],
  [
    'Request body',
    30_000_000,
    async (size) => passes(gatewayTo(await service()), '/', { method: 'POST', body: text(size) }),
  ],
  [
    "A reply's headers",
    64 * KIB,
    (size) => takesReply(padded(size, (pad) => OK.replace('\r\n', `\r\nKeep-Alive: ${pad}\r\n`))),
  ],
  [
    "Interim (1xx) replies; a chunk's size line",
    16,
    (count) => takesReply('HTTP/1.1 102 Processing\r\n\r\n'.repeat(count) + OK),
  ],
  [
    "Interim (1xx) replies; a chunk's size line",
    KIB,
    (size) =>
      takesReply(
        `HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n${padded(size, (pad) => `1;${pad}\r\n`)}a\r\n0\r\n\r\n`,
      ),
  ],
  [
    'Pipelined requests on a connection',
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
    'Redirects followed; a body kept for them',
    50,
    async (count) => {
      const backend = await service(({ url }, response) =>
        (url === '/0' ? response : response.writeHead(302, { Location: `/${url.slice(1) - 1}` })).end(),
      );
      return passes(gatewayTo(backend, { HttpHandlerOptions: { AllowAutoRedirect: true } }), `/${count}`);
    },
  ],
  [
    "A request body kept for retries, a mirror or the cache's key; for an aggregate",
    MIB,
    async (size) => {
      const backend = await service((request, response) =>
        textOf(request).then(() => response.writeHead(backend.seen.length > 1 ? 200 : 503).end()),
      );
      return passes(gatewayTo(backend, { QoSOptions: { MaxRetries: 1 } }), '/', { method: 'PUT', body: text(size) });
    },
  ],
  [
    'One cached reply',
    MIB,
    async (size) => {
      const backend = await service(text(size));
      const gateway = await gatewayTo(backend, { CacheOptions: { TtlSeconds: 60 } });
      await lastOf(2, () => gateway.call('/'));
      return backend.seen.length === 1;
    },
  ],
  [
    "An aggregate's part; all its parts, decompressed. A lone part streams",
    1000,
    (size) => aggregateOf([size, 1], { MaxPartSize: 1000 }),
  ],
  [
    "An aggregate's part; all its parts, decompressed. A lone part streams",
    2000,
    (size) => aggregateOf([1000, size - 1000], { MaxAggregateSize: 2000 }),
  ],
  [
    'A body that a plugin reads, decompressed',
    4 * MIB,
    async (size) => passes(withPlugin(await service()), '/', { method: 'POST', body: text(size) }),
  ],
  [
    'Layers of `Content-Encoding` that are undone',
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
  ["An authority's answer", 100, (count) => trustsKeys({ count })],
  ["An authority's answer", MIB, (size) => trustsKeys({ size })],
  ["An authority's answer", 3, (redirects) => trustsKeys({ redirects })],
  [
    'A field in an access line',
    1024,
    async (size) => {
      const [gateway, path] = [await gatewayTo(await service(), {}, { AccessLog: true }), `/${text(size - 1)}`];
      await gateway.call(path);
      return (await eventually(() => gateway.logs.find(({ msg }) => msg === 'Request').path)) === path;
    },
  ],
  ['A configuration file', 32 * MIB, (size) => isSound(commented({ Routes: [route({ port: 1 })] }, size))],
  [
    'A configuration file',
    64,
    (depth) =>
      isSound(
        `{"Routes":${JSON.stringify([route({ port: 1 })])},"Own":${'['.repeat(depth - 1)}${']'.repeat(depth - 1)}}`,
      ),
  ],
  ['A template', 2048, (size) => isSound({ Routes: [routeAt(`/${text(size - 1)}`, { port: 1 })] })],
  [
    'Requests for an admin token from one address; their form',
    30,
    async (count) => {
      const { url } = await serve({ Routes: [], Administration: ADMIN }, { clock: manualClock() });
      return (await lastOf(count, () => post(url, '/administration/connect/token', ADMIN_FORM))).status === 200;
    },
  ],
  [
    'Requests for an admin token from one address; their form',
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
    'Request line and headers',
    64 * KIB,
    async (size) =>
      (await rawCaller(
        (
          await gatewayTo(await service())
        ).url,
        head('', `/${text(size - 'GET / HTTP/1.1\r\n'.length)}`),
      ).status()) !== 414,
  ],
  [
    'A JSON body or message that is translated to or from gRPC',
    4 * MIB,
    async (size) => passes(toBooks(), '/', { method: 'POST', body: '{}'.padEnd(size) }),
  ],
  [
    'A JSON body or message that is translated to or from gRPC',
    100,
    (size) => passes(toBooks({ MaxMessageSize: 100 }), `/?title=${text(size - 2)}`),
  ],
  [
    'Cached replies, and as much again for those still arriving',
    64 * KIB,
    async (size) => {
      // Each entry is counted with 1 KiB beside its body.
      const lengths = [31 * KIB, size - 33 * KIB];
      const backend = await rawService((socket, _, request) => {
        const length = lengths[request[5]];
        socket.write(OK.replace('Length: 0', `Length: ${length}`) + text(length));
      });
      const gateway = await gatewayTo(backend, { CacheOptions: { TtlSeconds: 60 } }, { MaxCacheSize: 64 * KIB });
      for (const path of ['/0', '/1']) await gateway.call(path);
      return 'age' in (await gateway.call('/0')).headers;
    },
  ],
  [
    'An unread body after a refusal',
    64 * KIB,
    async (size) => {
      const caller = rawCaller((await serve({ Routes: [] })).url, head(`Content-Length: ${size}\r\n`));
      return (await caller.status()) === 404 && caller.received.includes('Connection: keep-alive');
    },
  ],
  [
    'Redirects followed; a body kept for them',
    MIB,
    async (size) => {
      const backend = await service((request, response) =>
        textOf(request).then(() => response.writeHead(request.url === '/' ? 307 : 200, { Location: '/on' }).end()),
      );
      return passes(gatewayTo(backend, { HttpHandlerOptions: { AllowAutoRedirect: true } }), '/', {
        method: 'PUT',
        body: text(size),
      });
    },
  ],
  [
    "A request body kept for retries, a mirror or the cache's key; for an aggregate",
    MIB,
    async (size) => {
      const mirror = await service();
      const gateway = await gatewayTo(await service(), { MirrorOptions: { Host: '127.0.0.1', Port: mirror.port } });
      await gateway.call('/large', { method: 'PUT', body: text(size) });
      await gateway.call('/last');
      await eventually(() => expect(mirror.seen.map(({ url }) => url)).toContain('/last'));
      return mirror.seen.length === 2;
    },
  ],
  [
    "A request body kept for retries, a mirror or the cache's key; for an aggregate",
    MIB,
    async (size) => {
      const gateway = await gatewayTo(await service(), {
        CacheOptions: { TtlSeconds: 60, EnableContentHashing: true },
      });
      return 'age' in (await lastOf(2, () => gateway.call('/', { method: 'POST', body: text(size) }))).headers;
    },
  ],
  [
    "A request body kept for retries, a mirror or the cache's key; for an aggregate",
    MIB,
    async (size) =>
      passes(aggregateTo(await service()), '/all', { headers: { 'Content-Length': size }, body: text(size) }),
  ],
  ['Resending a stream that a service refused unread', 64 * KIB, (size) => survivesRefusals(1, text(size))],
  ['Resending a stream that a service refused unread', 3, (count) => survivesRefusals(count, 'a')],
  [
    "A registry's answer",
    32 * MIB,
    async (size) => passes(discovering(JSON.stringify([instanceAt(await service())]).padEnd(size))),
  ],
  [
    "A service's instances; the wait for its first list at start",
    10_000,
    async (count) => {
      const others = times(count - 1, (index) => ({ Service: { Address: `z${index}.invalid`, Port: 1 } }));
      return passes(discovering(JSON.stringify([instanceAt(await service()), ...others])));
    },
  ],
  [
    'Stored routes',
    32 * MIB,
    async (size) => {
      const { url, admin } = await administered({ Routes: [] });
      // Refused by its length, so the rest need not be sent.
      const caller = rawCaller(
        url,
        `POST /administration/configuration HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer ${admin.token}\r\nContent-Length: ${size}\r\n\r\n${commented({ Routes: [] }, 32 * MIB)}`,
      );
      return (await caller.status()) === 200;
    },
  ],
  [
    'Stored routes',
    512 * KIB,
    async (size, context) => {
      const agent = await consul(context);
      const store = new ConsulRouteStore({ origin: agent.url, token: CONSUL_TOKEN }, 'routes', systemClock);
      return store
        .save({ text: text(size), author: 'a' }, 0)
        .then(Boolean, (error) => !(error instanceof DraftRefused));
    },
  ],
  [
    'An API document, `MaxDocumentSize`; in YAML; fetching it',
    16_000_000,
    (size) => showsDocument(JSON.stringify(documentOf({})).padEnd(size)),
  ],
  [
    'An API document, `MaxDocumentSize`; in YAML; fetching it',
    4_000_000,
    (size) => showsDocument('openapi: 3.0.3\n#'.padEnd(size)),
  ],
  [
    "A `Cookie` scheme's sign-in; its `returnUrl`; a call to its provider",
    1000,
    async (size) => {
      const provider = await service((_, response) =>
        response.end(JSON.stringify({ issuer: provider.url, authorization_endpoint: provider.url })),
      );
      const returnUrl = `/${text(size - 1)}`;
      const { headers } = await (await withCookieScheme(provider)).call(`/bff/login?returnUrl=${returnUrl}`);
      // The browser keeps the time of a sign-in.
      expect(headers['set-cookie'][0]).toContain(`Max-Age=${30 * 60};`);
      const [wish] = new URL(headers.location).searchParams.get('state').split('.');
      return JSON.parse(Buffer.from(wish, 'base64url')).includes(returnUrl);
    },
  ],
]);
