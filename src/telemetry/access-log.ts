import type { Exchange } from '../gateway/exchange.ts';
import type { Failure } from '../gateway/failure.ts';
import type { LogFields } from './log.ts';

const LONGEST_FIELD = 1024;

/** The query and the headers are left out, since they carry tokens and keys. */
export function accessEntry(
  { request, caller, route, outgoing, requestId }: Exchange,
  status: number,
  failure: Failure | undefined,
  ms: number,
): LogFields {
  return {
    method: request.method,
    path: request.path.slice(0, LONGEST_FIELD),
    status,
    ms,
    address: caller.address,
    caller: caller.claims?.subject?.slice(0, LONGEST_FIELD),
    route: route?.name,
    service: outgoing.host?.origin,
    requestId: requestId?.slice(0, LONGEST_FIELD),
    code: failure?.code,
    cause: failure?.cause.slice(0, LONGEST_FIELD),
  };
}
