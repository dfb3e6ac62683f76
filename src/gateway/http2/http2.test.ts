import { once } from 'node:events';
import { createServer as createSecureServer } from 'node:https';
import { connect as connectTcp } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { manualClock } from '../../../test/support/clock.ts';
import { check, route, serve } from '../../../test/support/gateway.ts';
import { CLEARTEXT_HTTP2, http2Client, http2Service } from '../../../test/support/http2.ts';
import { eventually, listening, service, textOf } from '../../../test/support/network.ts';
import { pki } from '../../../test/support/pki.ts';
import { cancel, watchEnd } from './streams.ts';

const EXACT = { DownstreamHttpVersion: '2.0', DownstreamHttpVersionPolicy: 'RequestVersionExact' };

async function through(backend, more = {}, { global, clock } = {}) {
  const gateway = await serve(
    { Routes: [route(backend, more)], Kestrel: CLEARTEXT_HTTP2, GlobalConfiguration: global },
    { clock },
  );
  const idle = () => eventually(() => expect(gateway.gateway.inFlight).toBe(0));
  return { ...gateway, idle, client: http2Client(gateway.url) };
}

const SERVICES = [
  ['1.1', service, {}],
  ['2.0', http2Service, EXACT],
];

describe.each(SERVICES)('toward HTTP/%s', (version, startService, more) => {
  test('both versions of caller get bodies, cookies and trailers across', async () => {
    const backend = await startService(async (request, response) => {
      response.writeHead(201, {
        'Set-Cookie': ['a=1', 'b=2'],
        'X-Version': request.httpVersion,
        'X-Cookie': request.headers.cookie,
      });
      response.write(await textOf(request));
      response.addTrailers({ 'X-Sum': '9', 'Set-Cookie': 'late=1' });
      response.end();
    });
    const { client, begin } = await through(backend, more);
    const body = 'é'.repeat(1_000_000);
    const headers = { 'set-cookie': ['a=1', 'b=2'], 'x-version': version, 'x-cookie': 'a=1; b=2' };
    const overHttp2 = await client.call('/', { body, headers: { cookie: ['a=1', 'b=2'] } });
    expect(overHttp2).toMatchObject({ status: 201, headers });
    expect([overHttp2.text === body, Object.entries(overHttp2.trailers)]).toEqual([true, [['x-sum', '9']]]);
    const [overHttp1] = await once(
      begin('/', { method: 'POST', headers: { Cookie: 'a=1; b=2' } }).end(body),
      'response',
    );
    expect([(await textOf(overHttp1)) === body, overHttp1.trailers]).toEqual([true, { 'x-sum': '9' }]);
    expect(overHttp1.headers).toMatchObject(headers);
  });

  test('a caller that reads nothing holds the service back, and no other stream', async () => {
    let written = 0;
    const backend = await startService(({ url }, response) => {
      const write = () =>
        response.write(Buffer.alloc(65_536), (error) => error || (++written < 2000 ? write() : response.end()));
      return url === '/large' ? write() : response.end('small');
    });
    const { client } = await through(backend, more);
    const stalled = client.begin('/large');
    await once(stalled, 'response');
    for (let count = 0; count < 100; count++) expect((await client.call('/')).text).toBe('small');
    expect(written).toBeLessThan(500);
    let size = 0;
    for await (const chunk of stalled) size += chunk.length;
    expect(size).toBe(2000 * 65_536);
  });

  test.each(['cancels', 'dies'])(
    'when the caller %s within its body, the service never sees a whole one',
    async (how) => {
      const ends = [];
      const backend = await startService((request) => {
        const isWhole = request.stream ? watchEnd(request.stream) : () => request.complete;
        (request.stream ?? request).on('close', () => ends.push(isWhole()));
        request.on('error', () => {}).resume();
      });
      const { client, idle } = await through(backend, more);
      const stream = client.begin('/', { ':method': 'POST' });
      stream.write('half');
      await eventually(() => expect(backend.seen).toHaveLength(1));
      if (how === 'cancels') cancel(stream);
      else client.session.destroy();
      await eventually(() => expect(ends).toEqual([false]));
      await idle();
    },
  );

  test('when the service dies within its reply, neither version of caller gets a whole one', async () => {
    const backend = await startService((_, response) => response.write('half'));
    const { client, begin, idle } = await through(backend, more);
    const stream = client.begin('/');
    const isWhole = watchEnd(stream);
    const [[reply]] = await Promise.all([once(begin('/').end(), 'response'), once(stream, 'data')]);
    backend.stop();
    await Promise.all([expect(textOf(reply)).rejects.toThrow(), new Promise((resolve) => stream.on('close', resolve))]);
    expect([isWhole(), stream.rstCode]).toEqual([false, 2]);
    await idle();
  });

  test('a caller that leaves a reply frees the service', async () => {
    let isClosed = false;
    const backend = await startService((_, response) =>
      response
        .on('close', () => {
          isClosed = true;
        })
        .write('first'),
    );
    const { client, idle } = await through(backend, more);
    const stream = client.begin('/');
    await once(stream, 'data');
    stream.close(8);
    await eventually(() => expect(isClosed).toBe(true));
    await idle();
  });
});

test.for([
  ['http', '2.0', 'RequestVersionOrLower', ['2.0', '1.1']],
  ['http', '2.0', 'RequestVersionExact', ['2.0', 502]],
  ['http', '1.1', 'RequestVersionOrHigher', [502, '1.1']],
  ['https', '1.1', 'RequestVersionOrLower', ['1.1', '1.1']],
  ['https', '1.1', 'RequestVersionOrHigher', ['2.0', '1.1']],
  ['https', '3.0', 'RequestVersionOrLower', ['2.0', '1.1']],
  ['https', '2.0', 'RequestVersionOrHigher', ['2.0', 502]],
])(
  '%s with %s and %s: a service with HTTP/2, and one without, get %j',
  async ([DownstreamScheme, DownstreamHttpVersion, DownstreamHttpVersionPolicy, expected], context) => {
    const {
      ca,
      local: { key, cert },
    } = pki(context);
    const answer = async (request, response) => response.end(request.httpVersion + (await textOf(request)));
    const backends =
      DownstreamScheme === 'http'
        ? [await http2Service(answer), await service(answer)]
        : [
            await http2Service(answer, { key, cert, allowHTTP1: true }),
            await listening(createSecureServer({ key, cert }, answer)),
          ];
    const results = [];
    for (const backend of backends) {
      const { call } = await through(backend, {
        DownstreamScheme,
        DownstreamHttpVersion,
        DownstreamHttpVersionPolicy,
        DownstreamTlsOptions: { CertificateAuthority: ca },
      });
      const { status, text } = await call('/', { method: 'POST', body: '!' });
      results.push(status === 200 ? text.replace(/!$/, '') : status);
    }
    expect(results).toEqual(expected);
  },
);

test('HTTP/3 warns where the policy allows less, and is an error where it does not', () => {
  const found = (DownstreamHttpVersionPolicy) =>
    check({ Routes: [route({ port: 1 }, { DownstreamHttpVersion: '3.0', DownstreamHttpVersionPolicy })] });
  expect([found('RequestVersionOrLower').warnings, found('RequestVersionExact').errors]).toEqual([
    ['SETTING_INACTIVE'],
    ['VALUE_INVALID'],
  ]);
});

test("a service's limit on streams opens more connections, and its GOAWAY loses no request", async () => {
  let count = 0;
  const backend = await http2Service(
    async (request, response) => {
      if (++count % 25 === 0) request.stream.session.close();
      response.end(await textOf(request));
    },
    { settings: { maxConcurrentStreams: 10 } },
  );
  const { client } = await through(backend, EXACT);
  const texts = await Promise.all(
    Array.from({ length: 300 }, async (_, index) => (await client.call('/', { body: String(index) })).text),
  );
  expect(texts).toEqual(Array.from({ length: 300 }, (_, index) => String(index)));
  expect(count).toBe(300);
});

test('a stream that the service refuses is sent again, body and all; one that it resets is not', async () => {
  const backend = await http2Service(async (request, response) => {
    if (request.url === '/reset') request.stream.destroy(new Error('reset'));
    else if (backend.seen.length === 1) request.stream.close(7);
    else response.end(await textOf(request));
  });
  const { call } = await through(backend, EXACT);
  expect((await call('/', { method: 'POST', body: 'pay' })).text).toBe('pay');
  expect([(await call('/reset', { method: 'POST', body: 'pay' })).status, backend.seen.length]).toEqual([502, 3]);
});

test('a drain sends GOAWAY, and finishes the streams in flight', async () => {
  const backend = await service(() => {});
  const { client, close } = await through(backend);
  const reply = client.call('/');
  await eventually(() => expect(backend.seen).toHaveLength(1));
  const closing = close();
  await once(client.session, 'goaway');
  backend.responses[0].end('whole');
  expect((await reply).text).toBe('whole');
  await closing;
});

describe('limits', () => {
  test('streams and headers', async () => {
    const { client } = await through(
      await service(),
      {},
      { global: { Http2MaxStreams: 7, MaxRequestHeadersTotalSize: 2000, MaxRequestBodySize: 10 } },
    );
    const statusWith = async (size) => (await client.call('/', { headers: { a: 'x'.repeat(size) } })).status;
    expect([
      await statusWith(1900),
      await statusWith(2000),
      client.session.remoteSettings.maxConcurrentStreams,
    ]).toEqual([200, 431, 7]);
    expect((await client.call('/', { body: 'x'.repeat(1_000_000) })).status).toBe(413);
  });

  test.each([
    [5, false],
    [6, true],
  ])('with Http2MaxResets 5, %i resets close the connection: %s', async (count, isClosed) => {
    const backend = await service(({ url }, response) => url === '/' && response.end());
    const { client, idle } = await through(backend, {}, { global: { Http2MaxResets: 5 } });
    const streams = Array.from({ length: count }, () => client.begin('/held'));
    await eventually(() => expect(backend.seen).toHaveLength(count));
    for (const stream of streams) stream.close(8);
    await idle();
    if (isClosed) await eventually(() => expect(client.session.destroyed).toBe(true));
    else expect((await client.call('/')).status).toBe(200);
  });

  test('an idle connection is closed', async () => {
    const clock = manualClock();
    const { client, idle } = await through(await service(), {}, { clock });
    await client.call('/');
    await idle();
    clock.advance(130_000);
    await once(client.session, 'goaway');
  });
});

/** Sends one request with these headers as they are, which no library would. Gives the types of the frames that end it. */
function sendRaw(url, headers, data) {
  const frame = (type, flags, id, payload) =>
    Buffer.concat([Buffer.from([0, payload.length >> 8, payload.length & 255, type, flags, 0, 0, 0, id]), payload]);
  const literal = (text) => Buffer.concat([Buffer.from([text.length]), Buffer.from(text, 'latin1')]);
  const block = Buffer.concat(headers.flatMap(([name, value]) => [Buffer.from([0]), literal(name), literal(value)]));
  const socket = connectTcp(new URL(url).port, '127.0.0.1').on('error', () => {});
  onTestFinished(() => socket.destroy());
  socket.write(
    Buffer.concat([
      Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'),
      frame(4, 0, 0, Buffer.alloc(0)),
      frame(1, 4, 1, block),
      frame(0, 1, 1, Buffer.from(data)),
    ]),
  );
  return new Promise((resolve) => {
    let bytes = Buffer.alloc(0);
    socket.on('close', resolve).on('data', (chunk) => {
      for (
        bytes = Buffer.concat([bytes, chunk]);
        bytes.length >= 9 && bytes.length >= 9 + bytes.readUIntBE(0, 3);
        bytes = bytes.subarray(9 + bytes.readUIntBE(0, 3))
      )
        if ([1, 3, 7].includes(bytes[3])) resolve();
    });
  });
}

test.each([
  ['nothing', {}, [], true],
  ['a line break in a value', {}, [['a', 'b\r\nx-smuggled: 1']], true],
  ['a line break in a name', {}, [['a\r\nx-smuggled', '1']], true],
  ['a space in the path', { ':path': '/a HTTP/1.1' }, [], false],
  ['a whole URL as the path', { ':path': 'http://other/' }, [], false],
  ['a space in the method', { ':method': 'GET /admin' }, [], false],
  ['a method in lower case', { ':method': 'delete' }, [], false],
  ['Transfer-Encoding', {}, [['transfer-encoding', 'chunked']], false],
  ['a length that is too short', {}, [['content-length', '1']], false],
  ['a length that is too long', {}, [['content-length', '9']], false],
  ['a Host beside another authority', {}, [['host', 'other']], false],
])('%s cannot be carried into HTTP/1.1', async (name, pseudo, more, mayArrive) => {
  const backend = await service();
  const { url, idle } = await through(backend);
  await sendRaw(
    url,
    [...Object.entries({ ':method': 'POST', ':scheme': 'http', ':authority': 'a', ':path': '/', ...pseudo }), ...more],
    'abc',
  );
  await idle();
  const whole = backend.seen.filter(({ body }) => body !== undefined);
  expect(JSON.stringify(backend.seen)).not.toContain('smuggled');
  if (name === 'nothing') expect(whole).toHaveLength(1);
  if (!mayArrive) expect(whole).toEqual([]);
});

test('a status that HTTP/2 cannot carry becomes the usual one', async () => {
  const { client } = await through(await service(), { RateLimitOptions: { Limit: 1, Period: '1m', StatusCode: 999 } });
  expect([(await client.call('/')).status, (await client.call('/')).status]).toEqual([200, 429]);
});
