import type { Exchange } from '../gateway/exchange.ts';
import type { Ending } from '../gateway/observer.ts';
import type { LogFields } from './log.ts';
import { traceIdOf } from './tracing.ts';

const LONGEST_FIELD = 1024;

/** Queries, headers and credentials stay out: any of them may be a secret. */
export function accessEntry(exchange: Exchange, { status, failure, milliseconds }: Ending): LogFields {
  const { request, caller, route, outgoing, requestId } = exchange;
  return {
    method: request.method,
    path: request.path.slice(0, LONGEST_FIELD),
    status,
    ms: Math.round(milliseconds),
    host: request.host.slice(0, LONGEST_FIELD),
    address: caller.address,
    caller: caller.claims?.subject?.slice(0, LONGEST_FIELD),
    route: route?.name,
    service: outgoing.host?.origin,
    requestId: requestId?.slice(0, LONGEST_FIELD),
    traceId: traceIdOf(exchange),
    code: failure?.code,
    cause: failure?.cause.slice(0, LONGEST_FIELD),
  };
}
