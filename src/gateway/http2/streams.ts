// What HTTP/2 needs on both sides: toward callers and toward services.

import type { Http2Stream, OutgoingHttpHeaders } from 'node:http2';
import { addAbortSignal, Readable } from 'node:stream';
import { quote } from '../../text.ts';
import type { FailureError } from '../failure.ts';
import { HeaderList, isHeaderValue, isPerConnection, isToken } from '../header-list.ts';

/** Loaded at first use, since most gateways never speak it. */
export function http2(): typeof import('node:http2') {
  return process.getBuiltinModule('node:http2');
}

/** Splits off the pseudo-headers. Cookies, which HTTP/2 may send one by one, become one line again. */
export function fromHttp2(raw: readonly string[]): { pseudo: Record<string, string | undefined>; headers: HeaderList } {
  const pseudo: Record<string, string | undefined> = {};
  const headers = new HeaderList([], []);
  for (let index = 0; index < raw.length; index += 2) {
    const [name, value] = [raw[index] as string, raw[index + 1] as string];
    if (name[0] === ':') pseudo[name] = value;
    else headers.add(name, value, name);
  }
  const cookie = headers.get('cookie');
  if (cookie !== undefined) headers.set('cookie', cookie, 'cookie');
  return { pseudo, headers };
}

/** Checks every name and value, whatever a step put there. Repeated lines are joined, since Node refuses many. */
export function toHttp2({ keys, lines }: HeaderList): OutgoingHttpHeaders {
  const headers: Record<string, string | string[]> = Object.create(null);
  for (let index = 0; index < keys.length; index++) {
    const key = keys[index] as string;
    const written = lines[2 * index + 1] as string;
    if (!isToken(key) || !isHeaderValue(written))
      throw new Error(`the header ${quote(key)} cannot be sent over HTTP/2`);
    if (isPerConnection(key) || key === 'host' || key === 'http2-settings') continue;
    const value = /^[ \t]|[ \t]$/.test(written) ? written.trim() : written;
    const earlier = headers[key];
    if (earlier === undefined) headers[key] = value;
    else if (key === 'set-cookie' || key.endsWith('-bin')) headers[key] = [earlier, value].flat();
    else headers[key] = `${earlier}${key === 'cookie' ? '; ' : ', '}${value}`;
  }
  return headers;
}

/**
 * The result says whether the peer has ended its side in good order. Node ends a stream's data alike after END_STREAM and
 * after some resets; only in the first case is the stream still open at that moment.
 */
export function watchEnd(stream: Http2Stream): () => boolean {
  // The whole of it may have come with the first bytes of the connection.
  let isWhole = !stream.closed && stream.state.remoteClose === 1;
  const { push } = stream;
  stream.push = (chunk, encoding) => {
    if (chunk === null && !stream.closed && !stream.destroyed) isWhole = true;
    return push.call(stream, chunk, encoding);
  };
  return () => isWhole;
}

/** A stream's data as a body, which ends in `cutShort` unless it is whole. Destroying it only lets go of the stream. */
export function bodyIn(stream: Http2Stream, isWhole: () => boolean, cutShort: () => FailureError): Readable {
  let isOver = false;
  const onData = (chunk: Buffer): void => {
    if (!body.push(chunk)) stream.pause();
  };
  const conclude = (): void => {
    if (isOver) return;
    isOver = true;
    if (isWhole() && stream.readableEnded) body.push(null);
    else body.destroy(cutShort());
  };
  const body = new Readable({
    read: () => void stream.resume(),
    destroy(error, done) {
      stream.off('data', onData);
      done(error);
    },
  });
  stream.on('data', onData).on('end', conclude).on('close', conclude);
  if (stream.destroyed || stream.readableEnded) conclude();
  // It may fail before anyone reads it; the reader then finds the error in `errored`.
  return body.on('error', () => {});
}

/** Resets a stream with CANCEL. `close` would first end it, so that half a body would pass for a whole one. */
export function cancel(stream: Http2Stream): void {
  if (!stream.destroyed) addAbortSignal(AbortSignal.abort(), stream);
}
