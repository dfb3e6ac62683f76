import { STATUS_CODES } from 'node:http';
import type { Readable } from 'node:stream';
import { messageOf } from '../text.ts';
import { FAILURES, type Failure, type FailureCode, FailureError } from './failure.ts';
import { HeaderList } from './header-list.ts';

export interface Reply {
  status: number;
  reason: string | undefined;
  /** End-to-end headers only; whoever writes the reply frames it. */
  readonly headers: HeaderList;
  /** A stream that is cut short ends in an error, never in `end`. With the status 101 it is a `Duplex`. */
  body: Buffer | Readable;
  /** `Content-Length`, where it is known. A reply to `HEAD` has one and no body. */
  length: number | undefined;
  /** Set where the reply is the gateway's own. */
  readonly failure: Failure | undefined;
  /** Present where there may be trailers. They are in it by the time that the body ends. */
  readonly trailers?: HeaderList | undefined;
}

const problemBodies = new Map<FailureCode, Buffer>();

/** The gateway's own answer, with an RFC 9457 body. `cause` goes to the log and to `explain`, not to the caller. */
export function refuse(code: FailureCode, cause: string): Reply {
  const [status, usual] = FAILURES[code];
  const isCausePublic = code === 'MESSAGE_INVALID' || code === 'DOCUMENT_UNAVAILABLE';
  const detail = isCausePublic ? cause : usual;
  let body = problemBodies.get(code);
  if (body === undefined) {
    body = Buffer.from(JSON.stringify({ type: 'about:blank', title: STATUS_CODES[status], status, detail, code }));
    if (!isCausePublic) problemBodies.set(code, body);
  }
  const headers = new HeaderList(['Content-Type', 'application/problem+json'], ['content-type']);
  return replyOf(status, headers, body, { code, cause });
}

/** A reply that the gateway makes whole. */
export function replyOf(status: number, headers: HeaderList, body: Buffer = Buffer.alloc(0), failure?: Failure): Reply {
  const length = status === 204 || status === 304 ? undefined : body.length;
  return { status, reason: undefined, headers, body, length, failure };
}

/** Frees whatever feeds a reply that nobody will read. */
export function discard({ body }: Reply): void {
  if (!Buffer.isBuffer(body)) body.destroy();
}

/** A step threw. The request fails, and the process lives. */
export function refuseAfter(error: unknown): Reply {
  if (error instanceof FailureError) return refuse(error.code, error.cause);
  return refuse('INTERNAL_ERROR', (error instanceof Error && error.stack) || messageOf(error));
}

/** True where another host, or the same one later, might do better. Retries, breakers and health all read this. */
export function isHostsFault({ status, failure, trailers, headers }: Reply): boolean {
  if (failure !== undefined) return failure.code.startsWith('SERVICE_');
  // 14 is gRPC's UNAVAILABLE.
  return (status >= 502 && status <= 504) || (trailers !== undefined && headers.get('grpc-status') === '14');
}
