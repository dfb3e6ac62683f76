import { request } from 'node:http';
import { Duplex } from 'node:stream';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { runs } from '../../../test/support/seed.ts';
import { MalformedReply, ReplyParser } from './reply-parser.ts';

/** What our parser reads from these pieces, or nothing if the reply is refused or unfinished. */
function ours(pieces, method, largestHead = 65_536) {
  const parser = new ReplyParser(method === 'HEAD', largestHead);
  let body = '';
  try {
    for (const piece of pieces) {
      const bytes = Buffer.from(`${piece}junk past the length`, 'latin1');
      const part = parser.feed(bytes, piece.length);
      bytes.fill(0);
      body += part?.toString('latin1') ?? '';
    }
  } catch (error) {
    if (error instanceof MalformedReply) return undefined;
    throw error;
  }
  parser.finish();
  if (!parser.isComplete) return undefined;
  const { status, reason, headers } = parser.head;
  return { status, reason, headers: headers.lines, body };
}

/** What Node's own client reads. */
function nodes(text, method) {
  return new Promise((resolve) => {
    const socket = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
    const asking = request({ method, createConnection: () => socket }, (reply) => {
      const { statusCode: status, statusMessage: reason, rawHeaders: headers } = reply;
      reply.toArray().then(
        (chunks) => resolve({ status, reason, headers, body: Buffer.concat(chunks).toString('latin1') }),
        () => resolve(undefined),
      );
    });
    asking.on('error', () => asking.res?.complete || resolve(undefined)).on('upgrade', () => resolve(undefined));
    asking.end(() => {
      socket.push(Buffer.from(text, 'latin1'));
      socket.push(null);
    });
  });
}

const textFrom = (characters, maxLength, minLength = 0) =>
  fc.string({ unit: fc.constantFrom(...characters), minLength, maxLength });
const bodyText = textFrom('ab0\r\n\0\xff:;', 20, 1);
const header = fc
  .tuple(textFrom('aZ9-_.!', 6, 1), textFrom(' \t', 2), textFrom('a1 ,;=":\t\xe9', 12))
  .map(([name, space, value]) => `X${name}:${space}${value}\r\n`);
const headerLines = fc.array(header, { maxLength: 3 }).map((lines) => lines.join(''));
const chunk = fc
  .tuple(bodyText, fc.constantFrom('', '0', '000'), fc.constantFrom('', ';a', ';a=b', ';a="b;c"'))
  .map(([data, zeros, extension]) => `${zeros}${data.length.toString(16)}${extension}\r\n${data}\r\n`);
const framed = fc.oneof(
  bodyText.map((body) => [`content-LENGTH: ${body.length}\r\n`, body]),
  fc.constant(['Content-Length: 0\r\n', '']),
  bodyText.map((body) => ['', body]),
  fc
    .tuple(fc.array(chunk, { maxLength: 3 }), headerLines)
    .map(([chunks, trailers]) => ['Transfer-Encoding: Chunked\r\n', `${chunks.join('')}0\r\n${trailers}\r\n`]),
);
const replies = fc
  .record({
    method: fc.constantFrom('GET', 'GET', 'GET', 'HEAD'),
    interim: fc.constantFrom('', '', 'HTTP/1.1 100 Continue\r\n\r\n', 'HTTP/1.1 103 Hints\r\nLink: </a>\r\n\r\n'),
    status: fc.constantFrom(200, 200, 201, 204, 304, 404, 503, 999),
    reason: fc.constantFrom(' OK', ' ', '', ' Not  Found', ' Caf\xe9'),
    before: headerLines,
    framing: framed,
    after: headerLines,
  })
  .map(({ method, interim, status, reason, before, framing: [line, body], after }) => {
    const hasNoBody = method === 'HEAD' || status === 204 || status === 304;
    const head = `${interim}HTTP/1.1 ${status}${reason}\r\n${before}${status === 204 ? '' : line}${after}\r\n`;
    return { method, text: hasNoBody ? head : head + body };
  });

test("agrees with Node's parser on sound replies, split at every byte", () =>
  fc.assert(
    fc.asyncProperty(replies, async ({ method, text }) => {
      const expected = await nodes(text, method);
      expect(expected).toBeDefined();
      expect(ours([...text], method)).toEqual(expected);
      for (let at = 0; at < text.length; at++) {
        expect(JSON.stringify(ours([text.slice(0, at), text.slice(at)], method))).toBe(JSON.stringify(expected));
      }
    }),
  ));

test('fuzz: a damaged reply is refused, or read as Node reads it, however it is split', () =>
  fc.assert(
    fc.asyncProperty(
      replies,
      fc.nat(),
      fc.nat(1),
      fc.constantFrom('', '\r', '\n', ' ', '\t', '\0', ':', '1', 'g', '-', '\r\n'),
      async ({ method, text: sound }, place, removed, inserted) => {
        const at = place % sound.length;
        const text = sound.slice(0, at) + inserted + sound.slice(at + removed);
        const read = ours([text], method);
        expect(ours([...text], method)).toEqual(read);
        if (read !== undefined) expect(await nodes(text, method)).toEqual(read);
      },
    ),
    runs(2000),
  ));

test.each([
  ['two lengths', 'Content-Length: 1\r\nContent-Length: 1\r\n\r\na'],
  ['a length and chunks', 'Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n'],
  ['a tab after the length', 'Content-Length: 1\t\r\n\r\na'],
  ['a tab after the coding', 'Transfer-Encoding: chunked\t\r\n\r\n0\r\n\r\n'],
  ['a signed length', 'Content-Length: +1\r\n\r\na'],
  ['another coding', 'Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n'],
  ['a folded header', 'A: b\r\n c\r\nContent-Length: 0\r\n\r\n'],
  ['a space before the colon', 'Content-Length : 0\r\n\r\n'],
  ['a chunk that overruns', 'Transfer-Encoding: chunked\r\n\r\n1\r\nab\r\n0\r\n\r\n'],
  ['a body that stops short', 'Content-Length: 2\r\n\r\na'],
])('refuses %s', (_, rest) => {
  expect(ours([`HTTP/1.1 200 OK\r\n${rest}`], 'GET')).toBeUndefined();
});

test('takes a head of exactly the limit, and refuses one byte more', () => {
  const text = `HTTP/1.1 204 OK\r\nA: ${'a'.repeat(5000)}\r\n\r\n`;
  expect(ours([text], 'GET', text.length)?.status).toBe(204);
  expect(ours([text], 'GET', text.length - 1)).toBeUndefined();
});
