import type { Readable } from 'node:stream';
import type { Clock } from '../../clock.ts';
import { FailureError } from '../../gateway/failure.ts';
import { GRPC_TYPE } from '../../gateway/grpc.ts';
import { addVary, HeaderList } from '../../gateway/header-list.ts';
import type { Reply } from '../../gateway/reply.ts';
import { discard, refuse } from '../../gateway/reply.ts';
import { isObject } from '../../json.ts';
import { decodeStrictly } from '../../routing/url-text.ts';
import { addTrailers } from '../../transport/trailers.ts';
import type { Binding } from './bindings.ts';
import { messagesIn, streamOf } from './frames.ts';
import { protoJson } from './schema.ts';

/** By gRPC status, as in google.rpc.Code. */
const HTTP_STATUSES = [200, 499, 500, 400, 504, 404, 409, 403, 429, 400, 409, 400, 501, 500, 503, 500, 401];

interface Status {
  readonly code: number;
  readonly message: string;
}

interface ReplySettings {
  readonly largest: number;
  readonly wantsEvents: boolean;
  /** Milliseconds for the rest of a unary reply. */
  readonly timeout: number;
  readonly clock: Clock;
}

/** Turns a gRPC reply into JSON: one object, or for a stream a line or an event for each message. */
export async function jsonReplyTo(
  reply: Reply,
  binding: Binding,
  { largest, wantsEvents, timeout, clock }: ReplySettings,
): Promise<Reply> {
  const { headers, body, trailers = new HeaderList() } = reply;
  if (reply.status !== 200 || !GRPC_TYPE.test(headers.get('content-type') ?? '')) {
    discard(reply);
    return refuse('SERVICE_REPLY_INVALID', `the service answered ${reply.status}, and not in gRPC`);
  }
  const early = headers.copy();
  const statusNow = (): Status => statusIn(early.has('grpc-status') ? early : trailers);
  const messages = messagesIn(Buffer.isBuffer(body) ? [body] : body, largest);
  const answer = (status: number, type: string, content: Buffer | Readable): Reply => {
    headers.removeWhere((key) => key.startsWith('grpc-'));
    headers.set('Content-Type', type);
    return {
      status,
      reason: undefined,
      headers,
      body: content,
      length: Buffer.isBuffer(content) ? content.length : undefined,
      failure: undefined,
    };
  };

  if (binding.method.streamsReplies && (!early.has('grpc-status') || statusNow().code === 0)) {
    const line = (json: string, event = ''): Buffer =>
      Buffer.from(wantsEvents ? `${event}data: ${json}\n\n` : `${json}\n`);
    async function* lines(): AsyncGenerator<Buffer> {
      for await (const message of messages) yield line(jsonOfMessage(message, binding));
      const error = statusNow();
      if (error.code !== 0) yield line(JSON.stringify({ error }), 'event: error\n');
    }
    addVary(headers, 'Accept');
    // It may end in an error, under a status that says otherwise.
    headers.set('Cache-Control', 'no-store');
    return answer(200, wantsEvents ? 'text/event-stream' : 'application/x-ndjson', streamOf(lines(), body));
  }

  const timer = Buffer.isBuffer(body)
    ? undefined
    : clock.after(timeout, () =>
        body.destroy(new FailureError('SERVICE_TIMEOUT', `the gRPC reply was not whole within ${timeout} ms`)),
      );
  let only: Buffer | undefined;
  try {
    for await (const message of messages) {
      if (only !== undefined) throw new FailureError('SERVICE_REPLY_INVALID', 'a unary call got several messages');
      only = message;
    }
  } finally {
    clock.cancel(timer);
  }
  const status = statusNow();
  addTrailers(headers, trailers);
  if (status.code !== 0)
    return answer(HTTP_STATUSES[status.code] ?? 500, 'application/json', Buffer.from(JSON.stringify(status)));
  if (only === undefined) throw new FailureError('SERVICE_REPLY_INVALID', 'a unary call got no message');
  return answer(200, 'application/json', Buffer.from(jsonOfMessage(only, binding)));
}

function statusIn(headers: HeaderList): Status {
  const code = headers.get('grpc-status');
  if (code === undefined || !/^\d{1,4}$/.test(code))
    throw new FailureError('SERVICE_REPLY_INVALID', 'the reply has no grpc-status');
  const message = headers.get('grpc-message') ?? '';
  return { code: Number(code), message: decodeStrictly(message) ?? message };
}

function jsonOfMessage(message: Buffer, { method: { output }, replyField }: Binding): string {
  try {
    const json: unknown = protoJson().toJson(output, output.decode(message));
    const part = (replyField ?? []).reduce(
      (within, field) => (isObject(within) ? within[field.jsonName ?? field.name] : undefined),
      json,
    );
    return JSON.stringify(part ?? (replyField?.at(-1)?.repeated ? [] : null));
  } catch {
    throw new FailureError('SERVICE_REPLY_INVALID', `a message is not a ${output.fullName.slice(1)}`);
  }
}
