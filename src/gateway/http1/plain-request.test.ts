import { createServer } from 'node:http';
import { Duplex } from 'node:stream';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { runs } from '../../../test/support/seed.ts';
import { readPlainRequest } from './plain-request.ts';

const server = createServer((incoming) => {
  const { method, url, rawHeaders, socket } = incoming;
  const request = {
    method,
    url,
    lines: rawHeaders,
    keepsAlive: socket._httpMessage?.shouldKeepAlive,
    body: '',
    isWhole: false,
  };
  socket.findings.push(request);
  incoming.on('data', (bytes) => {
    request.body += bytes.toString('latin1');
  });
  incoming.on('end', () => Object.assign(request, { isWhole: true })).on('error', () => {});
}).on('clientError', ({ code }, socket) => socket.findings.push(code));

async function readByNode(text) {
  const socket = Object.assign(new Duplex({ read() {}, write: (_, __, done) => done() }), { findings: [] });
  server.emit('connection', socket);
  socket.push(text, 'latin1');
  await new Promise(setImmediate);
  const read = structuredClone(socket.findings);
  socket.destroy();
  return read;
}

const NAMES = [
  'Host',
  'hOsT',
  'Content-Length',
  'Transfer-Encoding',
  'Connection',
  'Proxy-Connection',
  'Upgrade',
  'Expect',
  'Content_Length',
  '__proto__',
  '7',
  'X-A',
];
const VALUES = [
  '',
  '0',
  '3',
  '03',
  '+3',
  '3, 3',
  'chunked',
  'close',
  'Keep-Alive',
  'close, upgrade',
  '100-continue',
  ' a b ',
];
const piece = fc.oneof(
  fc.constantFrom('', '\r', '\n', '\r\n', ' ', '\t', ':', '\0', '#', '\x7f', '\xa0'),
  fc.string({ unit: 'binary-ascii', maxLength: 2 }),
);
const request = fc
  .tuple(
    fc.constantFrom('GET', 'POST', 'HEAD', 'OPTIONS', 'DELETE', 'PUT', 'PATCH', 'get'),
    fc.stringMatching(/^\/[!-~]{0,6}$/),
    fc.array(fc.tuple(fc.constantFrom(...NAMES), fc.constantFrom(...VALUES)), { maxLength: 2 }),
    fc.constantFrom('\r\n', '\r\n', 'Content-Length: 3\r\n\r\nabc', '\r\nabc'),
    fc.array(fc.tuple(fc.nat(), fc.nat(2), piece), { maxLength: 1 }),
  )
  .map(([method, target, headers, ending, edits]) =>
    edits.reduce(
      (text, [at, cut, put]) => text.slice(0, at % text.length) + put + text.slice((at % text.length) + cut),
      `${method} ${target} HTTP/1.1\r\nHost: a\r\n${headers.map((pair) => `${pair.join(':')}\r\n`).join('')}${ending}`,
    ),
  );

test("fuzz: whatever the fast lane takes, Node's parser reads as that one request", async () => {
  let taken = 0;
  await fc.assert(
    fc.asyncProperty(request, async (text) => {
      const ours = readPlainRequest(Buffer.from(text, 'latin1'));
      if (ours === undefined) return;
      taken++;
      const { method, url, headers, keepsAlive, body = '' } = ours;
      expect(headers.keys).toEqual(
        headers.lines.filter((_, index) => index % 2 === 0).map((name) => name.toLowerCase()),
      );
      expect(await readByNode(text)).toEqual([
        { method, url, lines: headers.lines, keepsAlive, body: body.toString('latin1'), isWhole: true },
      ]);
    }),
    runs(5000),
  );
  expect(taken).toBeGreaterThan(500);
});
