import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { sign, withSecretScheme } from '../../../test/support/authority.ts';
import { manualClock } from '../../../test/support/clock.ts';
import { folderWith, PROJECT } from '../../../test/support/files.ts';
import { check, route, serve } from '../../../test/support/gateway.ts';
import { framed, grpcClient, grpcService, LIBRARY_PROTO } from '../../../test/support/grpc.ts';
import { CLEARTEXT_HTTP2 } from '../../../test/support/http2.ts';
import { eventually, service } from '../../../test/support/network.ts';
import { requireTool } from '../../../test/support/tools.ts';
import { frame, messagesIn } from './frames.ts';
import { fromBase64 } from './web.ts';

async function through(more = {}, { clock, global } = {}) {
  const backend = await grpcService();
  const gateway = await serve(
    withSecretScheme([route(backend, more)], { Kestrel: CLEARTEXT_HTTP2, GlobalConfiguration: global }),
    { clock },
  );
  const idle = () => eventually(() => expect(gateway.gateway.inFlight).toBe(0));
  return { ...gateway, backend, idle, client: grpcClient(gateway.url) };
}

describe('gRPC passes through', () => {
  test('with metadata, a deadline, trailers and a status', async () => {
    const { client, backend } = await through();
    const deadline = Date.now() + 50_000;
    const { reply, metadata } = await client.get(
      { title: 'Emma' },
      { 'x-who': 'me', 'x-raw-bin': '/wA=' },
      { deadline },
    );
    expect([reply, metadata.get('x-cost')]).toEqual([{ title: 'Emma' }, ['7']]);
    expect(backend.calls[0].metadata.getMap()).toMatchObject({ 'x-who': 'me', 'x-raw-bin': Buffer.from([255, 0]) });
    expect(Math.abs(backend.calls[0].getDeadline() - deadline)).toBeLessThan(10_000);
    expect(await client.get({ title: 'fail 5' })).toMatchObject({ code: 5, details: 'não há' });
  });

  test('in all three kinds of stream, which may be silent, beside retries', async () => {
    const clock = manualClock();
    const { client, idle } = await through({ QoSOptions: { MaxRetries: 1, RetryUnsafeMethods: true } }, { clock });
    expect(await client.ListBooks({ tags: ['a', 'b'] }).toArray()).toEqual([{ title: 'a' }, { title: 'b' }]);
    const counted = new Promise((resolve) =>
      Readable.from([{}, {}, {}]).pipe(client.CountBooks((_, reply) => resolve(reply))),
    );
    expect(await counted).toEqual({ id: '3' });
    const chat = client.Chat();
    for (const title of ['a', 'b']) {
      chat.write({ title });
      expect(await once(chat, 'data')).toEqual([{ title }]);
      clock.advance(600_000);
    }
    expect((await once(chat.end(), 'status'))[0].code).toBe(0);
    await idle();
  });

  test('a cancelled call is cancelled at the service, and a dead service is UNAVAILABLE', async () => {
    const { client, backend, idle } = await through();
    const [cancelled, orphaned] = [client.Chat(), client.Chat()].map((chat) => chat.on('error', () => {}));
    for (const chat of [cancelled, orphaned]) await Promise.all([once(chat, 'data'), chat.write({})]);
    cancelled.cancel();
    await eventually(() => expect(backend.calls[0].cancelled).toBe(true));
    backend.stop();
    expect((await once(orphaned, 'error'))[0].code).toBe(14);
    expect((await client.get({})).code).toBe(14);
    await idle();
  });

  test.each([
    [{ UpstreamPathTemplate: '/other/{rest}' }, {}, 12],
    [{ MaxRequestBodySize: 10 }, { title: 'x'.repeat(100) }, 8],
    [{ QoSOptions: { Timeout: 50 } }, { title: 'hang' }, 4],
  ])("the gateway's own refusal under %j is a status", async (more, book, code) => {
    expect((await (await through(more)).client.get(book)).code).toBe(code);
  });

  test("neither a caller's short deadline nor its claim to speak gRPC can open a breaker", async () => {
    const QoSOptions = { MinimumThroughput: 1, BreakDuration: 60_000 };
    const { client, idle } = await through({ QoSOptions });
    expect((await client.get({ title: 'hang' }, {}, { deadline: Date.now() + 300 })).code).toBe(4);
    await idle();
    expect((await client.get({})).code).toBe(0);
    const plain = await serve({ Routes: [route(await service(), { QoSOptions })], Kestrel: CLEARTEXT_HTTP2 });
    expect([(await grpcClient(plain.url).get({})).code, await plain.status('/')]).toEqual([14, 200]);
  });
});

test('gRPC-Web in text has its messages and then its trailers in the body', async () => {
  const { call } = await through({ GrpcOptions: { Web: true } });
  const ask = (body) =>
    call('/library.Library/ListBooks', {
      method: 'POST',
      body,
      headers: { 'Content-Type': 'application/grpc-web-text' },
    });
  const { text, headers } = await ask(framed({ title: 'fail 9', tags: ['a', 'b'] }).toString('base64'));
  const bytes = Buffer.concat(text.match(/[^=]+=*/g).map((piece) => Buffer.from(piece, 'base64')));
  const messages = Buffer.concat([framed({ title: 'a' }), framed({ title: 'b' })]);
  expect([headers['content-type'], bytes.subarray(0, messages.length), bytes[messages.length]]).toEqual([
    'application/grpc-web-text+proto',
    messages,
    0x80,
  ]);
  expect(String(bytes)).toContain('grpc-status:9\r\n');
  expect((await ask('not base64!')).headers['grpc-status']).toBe('3');
});

describe('JSON to gRPC', () => {
  const method = (name, more) => ({
    UpstreamPathTemplate: '/{id}',
    DownstreamPathTemplate: null,
    GrpcOptions: { Proto: LIBRARY_PROTO, Method: `library.Library/${name}`, ...more },
  });
  const post = (body) => ({ method: 'POST', body: typeof body === 'string' ? body : JSON.stringify(body) });

  test('path, query and body fill the message by the canonical mapping', async () => {
    const { call, backend } = await through(method('GetBook'));
    const body = { title: 'é', owner_id: 'o', scan: '/wA=', printed: '2020-01-02T03:04:05.060Z', ratings: { a: 1 } };
    const { json, headers } = await call(
      '/9007199254740993?tags=a&tags=b+c&cover=HARD&is_lent=true&unknown=1',
      post(body),
    );
    expect(backend.calls[0].request).toMatchObject({
      id: '9007199254740993',
      cover: 'HARD',
      scan: Buffer.from([255, 0]),
      printed: { seconds: '1577934245', nanos: 60_000_000 },
    });
    const { owner_id: ownerId, ...same } = body;
    expect([json, headers['x-cost']]).toEqual([
      { ...same, ownerId, id: '9007199254740993', tags: ['a', 'b c'], cover: 'HARD', isLent: true },
      '7',
    ]);
    expect((await call('/', post('{"id":9007199254740993}'))).json.id).toBe('9007199254740993');
  });

  test("the path and a claim win over the caller's body and query, under either name of the field", async () => {
    const { call } = await through({
      ...method('GetBook'),
      AddQueriesToRequest: { owner_id: 'Claims[sub] > value', tags: 'Claims[sub] > value' },
    });
    const { json } = await call('/7?id=8&ownerId=victim&owner_id=victim&tags=x', {
      ...post({ id: 9, ownerId: 'victim', owner_id: 'victim', tags: ['y'] }),
      token: await sign({ sub: 'me' }),
    });
    expect(json).toEqual({ id: '7', ownerId: 'me', tags: ['me'] });
  });

  test.each([
    [{ book: { id: 'seven' } }, '"book.id" does not fit library.Shelving: invalid integer'],
    [{ book: { printed: 'today' } }, '"book.printed"'],
    [{ book: { cover: 'WOOD' } }, '"book.cover"'],
    [{ beside: [{}, { titel: 'a' }] }, '"beside[1].titel" does not fit library.Shelving: unknown field'],
    [{ book: { scan: '***' } }, '"book.scan"'],
    [[], 'The body does not fit'],
    ['{"book":', 'not JSON'],
    [`${'{"book":'.repeat(5000)}1${'}'.repeat(5000)}`, '"book.book"'],
  ])('a body that does not fit is a 400 that names the field: %#', async (body, words) => {
    const { call, backend } = await through({ ...method('PutBook'), UpstreamPathTemplate: '/' });
    expect(await call('/', post(body))).toMatchObject({
      status: 400,
      json: { detail: expect.stringContaining(words) },
    });
    expect(backend.calls).toEqual([]);
  });

  test.each([
    [3, 400],
    [5, 404],
    [6, 409],
    [7, 403],
    [8, 429],
    [12, 501],
    [14, 503],
    [16, 401],
    [99, 500],
  ])('the status %i is %i', async (code, status) => {
    const { call } = await through(method('GetBook'));
    expect(await call(`/1?title=fail+${code}`)).toMatchObject({ status, json: { code, message: 'não há' } });
  });

  test('a stream is lines or events, and ends with its error', async () => {
    const { call, begin, backend, idle } = await through(method('ListBooks'));
    expect((await call('/1?tags=a&tags=b')).text).toBe('{"title":"a"}\n{"title":"b"}\n');
    const { text } = await call('/1?tags=a&title=fail+9', { headers: { Accept: 'text/event-stream' } });
    expect(text).toBe('data: {"title":"a"}\n\nevent: error\ndata: {"error":{"code":9,"message":"não há"}}\n\n');
    expect((await call('/1?title=fail+5')).status).toBe(404);
    const open = begin('/1?tags=a&title=hang').end();
    await once((await once(open, 'response'))[0], 'data');
    open.destroy();
    await Promise.all([idle(), eventually(() => expect(backend.calls.at(-1).cancelled).toBe(true))]);
  });

  test('MaxMessageSize holds both ways, and a deadline is kept to', async () => {
    const { status } = await through(method('GetBook', { MaxMessageSize: 100 }));
    expect([await status('/', post('{}'.padEnd(100))), await status('/', post('{}'.padEnd(101)))]).toEqual([200, 413]);
    expect([await status(`/?title=${'x'.repeat(98)}`), await status(`/?title=${'x'.repeat(99)}`)]).toEqual([200, 502]);
    expect(await status('/?title=hang', { headers: { 'grpc-timeout': '50m' } })).toBe(504);
  });

  test('a preflight, which needs no token, calls nothing', async () => {
    const { status, backend } = await through({
      ...method('GetBook'),
      AuthenticationOptions: { AuthenticationProviderKey: 'Bearer' },
    });
    expect([
      await status('/1', {
        method: 'OPTIONS',
        headers: { Origin: 'https://a', 'Access-Control-Request-Method': 'GET' },
      }),
      backend.calls,
    ]).toEqual([404, []]);
  });

  test.for(['a .proto file', "protoc's descriptor set"])(
    'annotations are followed, from %s',
    async (source, context) => {
      let Proto = LIBRARY_PROTO;
      if (source.startsWith('protoc')) {
        const protoc = requireTool(context, 'protoc', 'protobuf-compiler libprotobuf-dev');
        const http = readFileSync(join(PROJECT, 'node_modules/protobufjs/google/api/http.proto'), 'utf8').replace(
          'string body = 7;',
          '$& string response_body = 12;',
        );
        const folder = folderWith({
          'google/api/http.proto': http,
          'google/api/annotations.proto': readFileSync(
            join(PROJECT, 'node_modules/protobufjs/google/api/annotations.proto'),
          ),
        });
        Proto = join(folder, 'library.pb');
        execFileSync(protoc, [
          '--include_imports',
          `-o${Proto}`,
          `-I${folder}`,
          `-I${dirname(LIBRARY_PROTO)}`,
          'library.proto',
        ]);
      }
      const { call, status } = await through({ GrpcOptions: { Proto } });
      expect((await call('/v1/books/7?owner_id=a')).json).toEqual({ id: '7', ownerId: 'a' });
      expect((await call('/v1/shelves/a%20b/c%2Fd/e:find')).json).toEqual({ title: 'shelves/a b/c%2Fd/e' });
      const book = { printed: '2020-01-02T03:04:05Z', ratings: { a: 1 }, isLent: true };
      expect((await call('/v1/books/7', { method: 'PUT', body: JSON.stringify({ id: 8, ...book }) })).json).toEqual({
        id: '7',
        ...book,
      });
      expect((await call('/v1/books?tags=a')).text).toBe('{"title":"a"}\n');
      expect([
        await status('/v1/books/7', { method: 'DELETE' }),
        await status('/library.Library/GetBook', post({})),
      ]).toEqual([404, 404]);
    },
  );

  test.each([
    [method('GetBok'), 'Did you mean "library.Library/GetBook"?'],
    [method('Chat'), 'takes a stream'],
    [method('GetBook', { Body: 'boook' }), 'has no field "boook"'],
    [{ ...method('GetBook'), UpstreamPathTemplate: '/{isbn}' }, 'has no field "isbn"'],
    [{ ...method('GetBook'), AddQueriesToDownstream: { owner: 'a' } }, 'has no field "owner"'],
    [{ GrpcOptions: { Proto: 'none.proto' } }, 'no such file'],
    [{ GrpcOptions: { Proto: 'package.json' } }, 'cannot be used'],
    [{ GrpcOptions: { Method: 'a.B/C' } }, 'needs a Proto'],
  ])('check finds fault %#', (more, words) => {
    expect(check({ Routes: [route({ port: 1 }, more)] }).problems.map(({ message }) => message)).toEqual([
      expect.stringContaining(words),
    ]);
  });

  test.each([
    ['import "sub/b.proto";', '/v1/{name}', undefined],
    ['import "sub/b.proto";', '/v1/{nam}', 'has no field "nam"'],
    ['import "c.proto";', '/v1/{name}', 'its import "c.proto"'],
    ['message {', '/v1/{name}', 'a.proto: illegal'],
  ])('with %s and %s, check says %s', (line, path, words) => {
    const source = `syntax = "proto3"; ${line} service S { rpc M(B) returns (B) { option (google.api.http) = { get: "${path}" }; } }`;
    const Routes = [route({ port: 1 }, { GrpcOptions: { Proto: 'a.proto' } })];
    const { problems } = check(
      folderWith({
        'ocelot.json': { Routes },
        'a.proto': source,
        'sub/b.proto': 'syntax = "proto3"; message B { string name = 1; }',
      }),
    );
    expect(problems.map(({ message }) => message)).toEqual(words ? [expect.stringContaining(words)] : []);
  });
});

test('messages and base64 are read alike, however their bytes are cut', async () => {
  const cut = (bytes, size) =>
    Array.from({ length: Math.ceil(bytes.length / size) }, (_, index) =>
      bytes.subarray(index * size, (index + 1) * size),
    );
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.uint8Array().map((bytes) => Buffer.from(bytes))),
      fc.integer({ min: 1, max: 40 }),
      async (messages, size) => {
        const text = Buffer.from(messages.map((message) => frame(message).toString('base64')).join(''));
        expect(await Readable.from(messagesIn(fromBase64(cut(text, size)), 100)).toArray()).toEqual(messages);
      },
    ),
  );
});
