import { Readable } from 'node:stream';
import type { ServiceRequest } from '../../gateway/exchange.ts';
import { FailureError } from '../../gateway/failure.ts';
import { deadlineIn } from '../../gateway/grpc.ts';

const HEAD_LENGTH = 5;

/** gRPC's length-prefixed form of a message. gRPC-Web's trailers have the flag 0x80. */
export function frame(message: Uint8Array, flags = 0): Buffer {
  const head = Buffer.from([flags, 0, 0, 0, 0]);
  head.writeUInt32BE(message.length, 1);
  return Buffer.concat([head, message]);
}

/** The messages in a reply's body. */
export async function* messagesIn(
  body: Iterable<Buffer> | AsyncIterable<Buffer>,
  largest: number,
): AsyncGenerator<Buffer> {
  let pieces: Buffer[] = [];
  let size = 0;
  let needed = HEAD_LENGTH;
  for await (const chunk of body) {
    pieces.push(chunk);
    size += chunk.length;
    while (size >= needed) {
      const bytes = pieces.length === 1 ? (pieces[0] as Buffer) : Buffer.concat(pieces);
      if (bytes[0] !== 0)
        throw new FailureError('SERVICE_REPLY_INVALID', 'a gRPC message is compressed, which was not asked for');
      const length = bytes.readUInt32BE(1);
      if (length > largest)
        throw new FailureError('REPLY_TOO_LARGE', `a gRPC message is over MaxMessageSize, ${largest} bytes`);
      needed = HEAD_LENGTH + length;
      pieces = [bytes];
      if (size < needed) break;
      yield bytes.subarray(HEAD_LENGTH, needed);
      pieces = [bytes.subarray(needed)];
      size -= needed;
      needed = HEAD_LENGTH;
    }
  }
  if (size > 0) throw new FailureError('SERVICE_REPLY_INVALID', 'the reply ends within a gRPC message');
}

/** Makes `outgoing` a gRPC call. */
export function asGrpcCall(outgoing: ServiceRequest, type: string, now: number): void {
  outgoing.headers.set('Content-Type', type);
  Object.assign(outgoing, { method: 'POST', needsHttp2: true, deadline: deadlineIn(outgoing.headers, now) });
}

/** A stream of what `pieces` makes of `source`. Destroying it frees `source` at once, even while that is silent. */
export function streamOf(pieces: AsyncIterable<Buffer>, source: Readable | Buffer): Readable {
  const iterator = pieces[Symbol.asyncIterator]();
  const stream = new Readable({
    read() {
      iterator.next().then(
        ({ done, value }) => stream.push(done ? null : value),
        (error) => stream.destroy(error),
      );
    },
    destroy(error, done) {
      if (!Buffer.isBuffer(source)) source.destroy();
      done(error);
    },
  });
  return stream.on('error', () => {});
}
