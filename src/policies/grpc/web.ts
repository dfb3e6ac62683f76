import type { Readable } from 'node:stream';
import type { Clock } from '../../clock.ts';
import type { Exchange } from '../../gateway/exchange.ts';
import { FailureError } from '../../gateway/failure.ts';
import { GRPC_TYPE, GRPC_WEB_TYPE } from '../../gateway/grpc.ts';
import { HeaderList } from '../../gateway/header-list.ts';
import type { Reply } from '../../gateway/reply.ts';
import type { Next, Outcome } from '../../gateway/step.ts';
import { andThen } from '../../gateway/step.ts';
import { asGrpcCall, frame, streamOf } from './frames.ts';

/** gRPC-Web differs from gRPC in its type, in having its trailers in the body, and perhaps in base64. */
export function overGrpcWeb(exchange: Exchange, next: Next, clock: Clock): Outcome {
  const { method, headers, body } = exchange.outgoing;
  const type = headers.get('content-type') ?? '';
  const [family, isText] = GRPC_WEB_TYPE.exec(type) ?? [];
  if (family === undefined || method !== 'POST') return next(exchange);

  const call = exchange.note === undefined ? exchange.branch() : exchange;
  asGrpcCall(call.outgoing, `application/grpc${type.slice(family.length)}`, clock.now());
  if (isText && body !== undefined) {
    const open = (): Readable => {
      const source = body.open();
      return streamOf(fromBase64(source), source);
    };
    call.outgoing.body = { length: undefined, replayable: body.replayable, open };
  }
  return andThen(next(call), (reply) => {
    exchange.outgoing.timeout = call.outgoing.timeout;
    const replyType = reply.headers.get('content-type') ?? '';
    if (!GRPC_TYPE.test(replyType)) return reply;
    reply.headers.set('Content-Type', replyType.replace(GRPC_TYPE, family));
    // With no body, the status is in the headers.
    if (Buffer.isBuffer(reply.body)) return reply;
    return {
      ...reply,
      body: streamOf(withTrailers(reply, isText !== undefined), reply.body),
      length: undefined,
      trailers: undefined,
    };
  });
}

async function* withTrailers({ body, trailers = new HeaderList() }: Reply, isText: boolean): AsyncGenerator<Buffer> {
  // Each piece is padded on its own, which the format allows, so that a message never waits for the next.
  const encode = (bytes: Buffer): Buffer => (isText ? Buffer.from(bytes.toString('base64')) : bytes);
  for await (const chunk of body as Readable) yield encode(chunk);
  const lines = trailers.keys.map((key, index) => `${key}:${trailers.lines[2 * index + 1]}\r\n`);
  yield encode(frame(Buffer.from(lines.join(''), 'latin1'), 0x80));
}

export async function* fromBase64(source: AsyncIterable<Buffer> | Iterable<Buffer>): AsyncGenerator<Buffer> {
  const invalid = (): FailureError =>
    new FailureError('REQUEST_INVALID', 'the body of a grpc-web-text call is not base64');
  let rest = '';
  for await (const chunk of source) {
    const text = rest + chunk.toString('latin1');
    if (/[^A-Za-z0-9+/=]/.test(text)) throw invalid();
    const end = text.length - (text.length % 4);
    rest = text.slice(end);
    const bytes = Buffer.concat(
      text
        .slice(0, end)
        .split(/=+/)
        .map((piece) => Buffer.from(piece, 'base64')),
    );
    if (bytes.length > 0) yield bytes;
  }
  if (rest !== '') throw invalid();
}
