import { addHeaderLines } from '../header-lines.ts';
import { HeaderList } from '../header-list.ts';
import { copyOf } from './direct-read.ts';

/** A request that the fast lane takes. */
export interface PlainRequest {
  readonly method: string;
  readonly url: string;
  readonly headers: HeaderList;
  readonly body: Buffer | undefined;
  readonly keepsAlive: boolean;
}

const LARGEST_HEAD = 16 * 1024;
const HEAD = /^(?:GET|POST|PUT|PATCH|DELETE|HEAD|OPTIONS) \/[!$-;=?-[\]-~]* HTTP\/1\.1\r\n(?:[\w-]+:[ -~]*\r\n)+\r\n/;

/**
 * Reads the first `length` of `bytes` if they are exactly one whole HTTP/1.1 request, about whose meaning no two parsers could differ.
 * It refuses nothing: all else is for Node's parser to judge.
 */
export function readPlainRequest(bytes: Buffer, length = bytes.length): PlainRequest | undefined {
  const text = bytes.toString('latin1', 0, Math.min(length, LARGEST_HEAD));
  if (!HEAD.test(text)) return undefined;
  const methodEnd = text.indexOf(' ');
  const urlEnd = text.indexOf(' ', methodEnd + 1);
  const headers = new HeaderList([], []);
  const headEnd = addHeaderLines(headers, text, urlEnd + ' HTTP/1.1\r\n'.length);
  let hosts = 0;
  let bodyLength: number | undefined;
  let connection: string | undefined;
  const { keys, lines } = headers;
  for (let index = 0; index < keys.length; index++) {
    const value = lines[2 * index + 1] as string;
    switch (keys[index]) {
      case 'host':
        hosts++;
        break;
      case 'content-length':
        if (bodyLength !== undefined || !/^\d{1,6}$/.test(value)) return undefined;
        bodyLength = Number(value);
        break;
      case 'connection':
        if (connection !== undefined) return undefined;
        connection = value.toLowerCase();
        if (connection !== 'keep-alive' && connection !== 'close') return undefined;
        break;
      case 'transfer-encoding':
      case 'upgrade':
      case 'expect':
      case 'proxy-connection':
        return undefined;
    }
  }
  if (hosts !== 1 || headEnd + (bodyLength ?? 0) !== length) return undefined;
  return {
    method: text.slice(0, methodEnd),
    url: text.slice(methodEnd + 1, urlEnd),
    headers,
    body: bodyLength === undefined ? undefined : copyOf(bytes, headEnd, length),
    keepsAlive: connection !== 'close',
  };
}
