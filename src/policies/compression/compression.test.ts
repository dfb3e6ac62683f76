import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { brotliDecompressSync, createGunzip, gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { route, serve } from '../../../test/support/gateway.ts';
import { service, textOf } from '../../../test/support/network.ts';

const TEXT = 'margay '.repeat(1000);
const JSON_TYPE = { 'Content-Type': 'application/problem+json', ETag: '"1"' };

async function replyWith(answer, accepted, CompressionOptions = { Enabled: true }) {
  const gateway = await serve({ Routes: [route(await service(answer))], GlobalConfiguration: { CompressionOptions } });
  return (await once(gateway.begin('/', { headers: { 'Accept-Encoding': accepted } }).end(), 'response'))[0];
}

test.each([
  ['gzip, br', 'br', brotliDecompressSync],
  ['br;q=0.5, gzip', 'gzip', gunzipSync],
  ['*, br;q=0', 'gzip', gunzipSync],
  ['deflate, identity', undefined, (bytes) => bytes],
])('a caller who accepts %s gets %s', async (accepted, encoding, decode) => {
  const reply = await replyWith((_, response) => response.writeHead(200, JSON_TYPE).end(TEXT), accepted);
  expect(decode(Buffer.concat(await reply.toArray())).toString()).toBe(TEXT);
  expect([reply.headers['content-encoding'], reply.headers.vary, reply.headers.etag]).toEqual([
    encoding,
    'Accept-Encoding',
    encoding ? 'W/"1"' : '"1"',
  ]);
});

test.each([
  [200, { 'Content-Type': 'image/png' }, TEXT],
  [200, { 'Content-Type': 'text/event-stream' }, TEXT],
  [200, { ...JSON_TYPE, 'Cache-Control': 'no-transform' }, TEXT],
  [206, JSON_TYPE, TEXT],
  [200, { ...JSON_TYPE, 'Content-Length': 2 }, '{}'],
])('a %i with %j is left as it is', async (status, headers, body) => {
  expect(await textOf(await replyWith((_, response) => response.writeHead(status, headers).end(body), 'gzip'))).toBe(
    body,
  );
});

test('a stream arrives as it is sent, and one that is cut never looks whole', async () => {
  let open: ServerResponse;
  const reply = await replyWith((_, response) => {
    open = response.writeHead(200, JSON_TYPE);
    open.write('first');
  }, 'gzip');
  expect(String(await once(reply.pipe(createGunzip()), 'data'))).toBe('first');
  open.destroy();
  await expect(once(reply, 'end')).rejects.toThrow('aborted');
});
