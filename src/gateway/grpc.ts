// What the gateway must know of gRPC to answer in it. Translating lives in policies/grpc.
import type { ClientRequest } from './exchange.ts';
import type { Failure, FailureCode } from './failure.ts';
import { FAILURES } from './failure.ts';
import type { HeaderList } from './header-list.ts';
import type { Reply } from './reply.ts';
import { refuseAfter } from './reply.ts';

export const GRPC_TYPE = /^application\/grpc(?=$|[+;])/i;
export const GRPC_WEB_TYPE = /^application\/grpc-web(-text)?(?=$|[+;])/i;

const UNAVAILABLE = 14;
const STATUS_BY_HTTP: Readonly<Record<number, number>> = {
  400: 3,
  401: 16,
  403: 7,
  404: 12,
  408: 4,
  413: 8,
  414: 8,
  429: 8,
  431: 8,
  499: 1,
  500: 13,
  504: 4,
};
const STATUS_BY_CODE: Partial<Record<FailureCode, number>> = {
  SERVICE_TIMEOUT: 4,
  REPLY_TOO_LARGE: 8,
  SERVICE_REPLY_INVALID: 13,
};

function grpcStatusOf({ code }: Failure): number {
  return STATUS_BY_CODE[code] ?? STATUS_BY_HTTP[FAILURES[code][0]] ?? UNAVAILABLE;
}

export function setGrpcStatus(headers: HeaderList, failure: Failure): void {
  headers.set('grpc-status', String(grpcStatusOf(failure)));
  headers.set('grpc-message', FAILURES[failure.code][1]);
}

/** The last touch before a reply is written: a gRPC client gets the gateway's own refusal as a status that it can read. */
export function forCaller(given: Reply, { method, headers }: ClientRequest): Reply {
  const reply = Buffer.isBuffer(given.body) || !given.body.errored ? given : refuseAfter(given.body.errored);
  const type = reply.failure === undefined || method !== 'POST' ? '' : (headers.get('content-type') ?? '');
  const [family] = (type !== '' && (GRPC_TYPE.exec(type) ?? GRPC_WEB_TYPE.exec(type))) || [];
  if (family === undefined) return reply;
  reply.headers.set('Content-Type', family);
  setGrpcStatus(reply.headers, reply.failure as Failure);
  return { ...reply, status: 200, body: Buffer.alloc(0), length: undefined };
}

const MILLISECONDS: Readonly<Record<string, number>> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };

/** When the caller's `grpc-timeout` runs out. */
export function deadlineIn(headers: HeaderList, now: number): number | undefined {
  const [, count, unit = ''] = /^(\d{1,8})([HMSmun])$/.exec(headers.get('grpc-timeout') ?? '') ?? [];
  return count === undefined ? undefined : now + Math.ceil(Number(count) * (MILLISECONDS[unit] as number));
}

/** It has eight digits at most. */
export function grpcTimeoutOf(milliseconds: number): string {
  const unit = ['m', 'S', 'M'].find((name) => milliseconds / (MILLISECONDS[name] as number) < 99_999_999) ?? 'H';
  return `${Math.ceil(milliseconds / (MILLISECONDS[unit] as number))}${unit}`;
}
