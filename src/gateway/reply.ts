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
  /** A stream that is cut short ends in an error, never in `end`. */
  body: Buffer | Readable;
  /** `Content-Length`, where it is known. A reply to `HEAD` has one and no body. */
  length: number | undefined;
  /** Set where the reply is the gateway's own. */
  readonly failure: Failure | undefined;
}

const problemBodies = new Map<FailureCode, Buffer>();

/** The gateway's own answer, with an RFC 9457 body. `cause` goes to the log and to `explain`, not to the caller. */
export function refuse(code: FailureCode, cause: string): Reply {
  const [status, detail] = FAILURES[code];
  let body = problemBodies.get(code);
  if (body === undefined) {
    body = Buffer.from(JSON.stringify({ type: 'about:blank', title: STATUS_CODES[status], status, detail, code }));
    problemBodies.set(code, body);
  }
  const headers = new HeaderList(['Content-Type', 'application/problem+json'], ['content-type']);
  return { status, reason: undefined, headers, body, length: body.length, failure: { code, cause } };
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
export function isHostsFault({ status, failure }: Reply): boolean {
  return failure === undefined ? status >= 502 && status <= 504 : failure.code.startsWith('SERVICE_');
}
