import { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { brotliDecompress, gunzip, inflate, inflateRaw } from 'node:zlib';
import type { Clock, Timer } from '../clock.ts';
import { messageOf, quote } from '../text.ts';
import type { Exchange, RequestBody } from './exchange.ts';
import type { Failure, FailureCode } from './failure.ts';
import { FailureError } from './failure.ts';
import { tokensIn } from './header-list.ts';
import { refuseAfter } from './reply.ts';
import type { Next, Outcome } from './step.ts';

/** The largest request body that is held in memory so that it can be sent again. */
export const LARGEST_KEPT_BODY = 1024 * 1024;

export function bodyOf(bytes: Buffer): RequestBody {
  return { length: bytes.length, replayable: true, open: () => Readable.from([bytes]) };
}

/** Makes a small body replayable. A larger one streams on, with nothing lost. */
export async function keepIfSmall(body: RequestBody): Promise<RequestBody> {
  if (body.replayable || (body.length ?? 0) > LARGEST_KEPT_BODY) return body;
  const rest: AsyncIterableIterator<Buffer> = body.open()[Symbol.asyncIterator]();
  const chunks: Buffer[] = [];
  for (let size = 0; size <= LARGEST_KEPT_BODY; ) {
    const { done, value } = await rest.next();
    if (done) return bodyOf(Buffer.concat(chunks));
    chunks.push(value);
    size += value.length;
  }
  async function* all(): AsyncGenerator<Buffer> {
    yield* chunks.splice(0);
    yield* rest;
  }
  return { length: undefined, replayable: false, open: () => Readable.from(all(), { objectMode: false }) };
}

/** Goes on once the outgoing body is replayable, if it is small enough to be. */
export function withKeptBody(exchange: Exchange, next: Next): Outcome {
  const { outgoing } = exchange;
  if (outgoing.body === undefined || outgoing.body.replayable || exchange.request.protocol === 'grpc')
    return next(exchange);
  return keepIfSmall(outgoing.body).then((kept) => {
    outgoing.body = kept;
    return next(exchange);
  }, refuseAfter);
}

/** Reads a whole body. `admit` hears each piece's size, and throws to give up. */
export async function readWhole(body: Buffer | Readable, admit: (bytes: number) => void): Promise<Buffer> {
  const chunks: Buffer[] = [];
  for await (const chunk of Buffer.isBuffer(body) ? [body] : (body as AsyncIterable<Buffer>)) {
    admit(chunk.length);
    chunks.push(chunk);
  }
  return chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks);
}

/** For `readWhole`: fails past `largest` bytes in all. */
export function upTo(largest: number, { code, cause }: Failure): (bytes: number) => void {
  let size = 0;
  return (bytes) => {
    size += bytes;
    if (size > largest) throw new FailureError(code, cause);
  };
}

const MOST_CODINGS = 3;

/** Undoes a `Content-Encoding`. It stops at `largest` bytes, however far the input would expand. */
export async function decompress(
  bytes: Buffer,
  encoding: string | undefined,
  largest: number,
  faults: { readonly tooLarge: Failure; readonly invalid: FailureCode },
): Promise<Buffer> {
  const codings = tokensIn(encoding ?? '').filter((coding) => coding !== '' && coding !== 'identity');
  let result = bytes;
  try {
    if (codings.length > MOST_CODINGS) throw new Error('there are too many');
    for (const coding of bytes.length === 0 ? [] : codings.reverse())
      result = await promisify(decoderFor(coding, result))(result, { maxOutputLength: largest });
  } catch (error) {
    if (error instanceof RangeError) throw new FailureError(faults.tooLarge.code, faults.tooLarge.cause);
    throw new FailureError(
      faults.invalid,
      `the Content-Encoding ${quote(encoding ?? '')} cannot be undone: ${messageOf(error)}`,
    );
  }
  return result;
}

function decoderFor(coding: string, bytes: Buffer): typeof gunzip {
  if (coding === 'gzip' || coding === 'x-gzip') return gunzip;
  if (coding === 'br') return brotliDecompress;
  // .NET's DeflateStream leaves out zlib's header.
  if (coding === 'deflate') return ((bytes[0] as number) & 0x0f) === 8 ? inflate : inflateRaw;
  throw new Error('it is not known');
}

/** By the type's charset, or else as UTF-8. A byte order mark is dropped. */
export function textIn(bytes: Buffer, contentType: string | undefined): string {
  const charset = /;\s*charset="?([\w.:-]+)/i.exec(contentType ?? '')?.[1];
  try {
    return new TextDecoder(charset).decode(bytes);
  } catch {
    return new TextDecoder().decode(bytes);
  }
}

/** Destroying the result only lets go of `source`, so the caller's connection can still carry the refusal. */
export function limited(source: Readable, largest: number, seconds: number, clock: Clock): Readable {
  let size = 0;
  let silence: Timer | undefined;

  const onData = (chunk: Buffer): void => {
    clock.cancel(silence);
    size += chunk.length;
    if (size > largest) body.destroy(new FailureError('BODY_TOO_LARGE', overBodyLimit(largest)));
    else if (!body.push(chunk)) source.pause();
  };
  const onEnd = (): void => {
    clock.cancel(silence);
    body.push(null);
  };
  const onClose = (): void => {
    if (!source.readableEnded) body.destroy(new FailureError('CLIENT_CLOSED', 'the caller went away within its body'));
  };

  const body = new Readable({
    read() {
      clock.cancel(silence);
      silence = clock.after(seconds * 1000, () =>
        body.destroy(new FailureError('REQUEST_TIMEOUT', `the body was silent for ${seconds} s`)),
      );
      source.resume();
    },
    destroy(error, done) {
      clock.cancel(silence);
      source.off('data', onData).off('end', onEnd).off('close', onClose);
      done(error);
    },
  });
  source.on('data', onData).on('end', onEnd).on('close', onClose);
  if (source.destroyed) onClose();
  return body;
}

export function overBodyLimit(largest: number): string {
  return `the body is over MaxRequestBodySize, ${largest} bytes`;
}
