import { resolve, type Values } from '../../config/options/option.ts';
import type { Report } from '../../config/report.ts';
import { toJson } from '../../config/source/tree.ts';
import type { Failure, FailureCode } from '../../gateway/failure.ts';
import { isHeaderValue, toHeaderBytes } from '../../gateway/header-list.ts';
import { type Reply, refuse } from '../../gateway/reply.ts';
import { type Access, responseOptions } from './options.ts';
import { bearerChallenge } from './scheme.ts';

interface OwnResponse {
  readonly status: number;
  readonly body: Buffer | undefined;
  readonly type: string;
}

/** Makes a route's 401s, or the answers that its settings put in their place. */
export function refusalsFor(
  access: Access,
  challenges: readonly string[],
  report: Report,
): (failure: Failure) => Reply {
  const invalid = ownResponse(access.InvalidTokenResponse, report);
  const responses: Partial<Record<FailureCode, OwnResponse>> = {
    CREDENTIALS_MISSING: ownResponse(access.MissingTokenResponse, report),
    TOKEN_EXPIRED: ownResponse(access.ExpiredTokenResponse, report) ?? invalid,
    TOKEN_INVALID: invalid,
    AUTHORITY_UNAVAILABLE: invalid,
  };

  return ({ code, cause }) => {
    const reply = refuse(code, cause);
    for (const challenge of challenges) {
      reply.headers.add('WWW-Authenticate', challenge === 'Bearer' ? bearerChallenge(code) : challenge);
    }
    const own = responses[code];
    if (own === undefined) return reply;
    reply.status = own.status;
    if (own.body !== undefined) {
      reply.body = own.body;
      reply.length = own.body.length;
      reply.headers.set('Content-Type', own.type);
    }
    return reply;
  };
}

function ownResponse(written: Values<typeof responseOptions> | undefined, report: Report): OwnResponse | undefined {
  if (written === undefined) return undefined;
  const { StatusCode: status, Body: body, ContentType } = resolve(responseOptions, [written], report);
  const type = toHeaderBytes(ContentType);
  if (!isHeaderValue(type))
    report.error('VALUE_INVALID', report.at(written, 'ContentType'), 'ContentType holds a control character.');
  return { status, type, body: body && Buffer.from(body.kind === 'scalar' ? body.text : toJson(body)) };
}
