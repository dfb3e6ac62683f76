// `margay/middleware`: the gateway's token checks, for a service. It imports nothing else of the gateway.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { systemClock } from './clock.ts';
import { Claims } from './gateway/claims.ts';
import type { Failure } from './gateway/failure.ts';
import { refuse } from './gateway/reply.ts';
import { Authority } from './policies/authenticate/authority.ts';
import { Introspector } from './policies/authenticate/introspection.ts';
import { JwtVerifier } from './policies/authenticate/jwt/verifier.ts';
import { bearerChallenge, tokenIn } from './policies/authenticate/scheme.ts';
import { discoveryAddress } from './transport/fetch-text.ts';

export interface TokenOptions {
  /** The OpenID provider whose tokens are accepted. */
  readonly authority: string;
  /** The token's `aud` must hold this, or one of these. */
  readonly audience: string | readonly string[];
  /** The token must have one of these. */
  readonly scopes?: string | readonly string[];
  /** It must have all of `scopes`. */
  readonly requireAllScopes?: boolean;
  /** The API resource's secret. With it, reference tokens are introspected, as the first audience. */
  readonly apiSecret?: string;
  /** Where the discovery document is, if not under `authority`. */
  readonly metadataAddress?: string;
  /** `false` allows an authority on plain HTTP. */
  readonly requireHttpsMetadata?: boolean;
  /** The slack on `exp` and `nbf`: 300 unless given, as in .NET. */
  readonly clockSkewSeconds?: number;
  /** Hears why a request was refused. The caller does not. */
  readonly onRefusal?: (cause: string) => void;
}

/** Who called. */
export interface Auth {
  /** Absent in a client's own token. */
  readonly subject: string | undefined;
  readonly clientId: string | undefined;
  readonly scopes: readonly string[];
  /** Each claim's values, as text. */
  readonly claims: Readonly<Record<string, readonly string[]>>;
}

/** As much of Hono's context as is used. */
interface HonoContext {
  readonly req: { header(name: string): string | undefined };
  set(key: 'auth', value: Auth): void;
}

interface Refusal {
  readonly status: number;
  readonly headers: Record<string, string>;
  readonly body: string;
}

/** For `node:http` and Express. It sets `request.auth` and calls `next`, or answers 401 or 403 itself. */
export function requireToken(
  options: TokenOptions,
): (request: IncomingMessage, response: ServerResponse, next: () => void) => Promise<void> {
  const judge = judgeFor(options);
  return async (request, response, next) => {
    const verdict = await judge(request.headers.authorization);
    if ('status' in verdict) response.writeHead(verdict.status, verdict.headers).end(verdict.body);
    else {
      Object.assign(request, { auth: verdict });
      next();
    }
  };
}

/** The same for Hono. It sets `c.get('auth')`. */
export function requireTokenInHono(
  options: TokenOptions,
): (context: HonoContext, next: () => Promise<void>) => Promise<Response | undefined> {
  const judge = judgeFor(options);
  return async (context, next) => {
    const verdict = await judge(context.req.header('authorization'));
    if ('status' in verdict) return new Response(verdict.body, verdict);
    context.set('auth', verdict);
    await next();
    return undefined;
  };
}

const KNOWN_OPTIONS =
  /^(authority|audience|scopes|requireAllScopes|apiSecret|metadataAddress|requireHttpsMetadata|clockSkewSeconds|onRefusal)$/;
const TIMEOUT = 10_000;

function checkOptions(options: TokenOptions, audiences: readonly string[]): void {
  const { authority, metadataAddress = authority, requireHttpsMetadata, clockSkewSeconds = 0 } = options;
  const unknown = Object.keys(options).find((name) => !KNOWN_OPTIONS.test(name));
  // A misspelt `scopes`, or one from a variable that is not set, would let every token in.
  if (unknown !== undefined) throw new TypeError(`${unknown} is not an option.`);
  if (
    'scopes' in options &&
    ![options.scopes].flat().every((scope) => typeof scope === 'string' && /^\S+$/.test(scope))
  ) {
    throw new TypeError('scopes must be the name of a scope, or a list of them.');
  }
  if (!URL.canParse(authority) || !URL.canParse(metadataAddress)) throw new TypeError('authority must be a URL.');
  if (audiences.length === 0 || !audiences.every((audience) => typeof audience === 'string' && audience !== '')) {
    throw new TypeError('audience is needed, or tokens for any other API would be accepted.');
  }
  if (!/^https:/i.test(metadataAddress) && requireHttpsMetadata !== false) {
    throw new TypeError('The authority is not https. On a network that you trust, set requireHttpsMetadata: false.');
  }
  if (!Number.isFinite(clockSkewSeconds) || clockSkewSeconds < 0)
    throw new TypeError('clockSkewSeconds must be 0 or more.');
}

function judgeFor(options: TokenOptions): (authorization: string | undefined) => Promise<Auth | Refusal> {
  const { apiSecret: secret, requireAllScopes, clockSkewSeconds: skew = 300, onRefusal } = options;
  const [audiences, scopes] = [[options.audience].flat(), [options.scopes ?? []].flat()];
  checkOptions(options, audiences);

  const silent = { level: undefined, notice() {}, info() {}, warn() {}, error() {}, trouble() {} };
  const calls = { httpsOnly: options.requireHttpsMetadata !== false, timeout: TIMEOUT };
  const address = options.metadataAddress ?? discoveryAddress(options.authority);
  const authority = new Authority(
    { ...calls, address, refreshEvery: 3_600_000, leastInterval: 10_000 },
    systemClock,
    silent,
  );
  const rules = {
    issuers: [],
    audiences,
    checksLifetime: true,
    needsExpiry: true,
    skew,
    algorithms: undefined,
    types: undefined,
  };
  const verifier = new JwtVerifier(authority, rules, systemClock);
  const asking = {
    ...calls,
    endpoint: undefined,
    id: audiences[0] as string,
    asksAsApi: true,
    cacheDuration: 0,
    rules,
  };
  const introspector = secret ? new Introspector({ ...asking, secret }, authority, systemClock, silent) : undefined;

  function refusal({ code, cause }: Failure): Refusal {
    onRefusal?.(cause);
    const { status, body } = refuse(code, cause);
    return {
      status,
      body: String(body),
      headers: { 'Content-Type': 'application/problem+json', 'WWW-Authenticate': bearerChallenge(code) },
    };
  }

  return async (authorization) => {
    const token = tokenIn({ get: () => authorization }, undefined);
    if (token === undefined) return refusal({ code: 'CREDENTIALS_MISSING', cause: 'there is no bearer token' });
    const claims = await (token.includes('.') ? verifier : (introspector ?? verifier)).verify(token);
    if (!(claims instanceof Claims)) return refusal(claims);
    const isHeld = (scope: string): boolean => claims.scopes.includes(scope);
    if (scopes.length > 0 && !(requireAllScopes ? scopes.every(isHeld) : scopes.some(isHeld))) {
      return refusal({
        code: 'SCOPE_MISSING',
        cause: `the token lacks the scope ${scopes.join(requireAllScopes ? ' and ' : ' or ')}`,
      });
    }
    // Copies, since the cached claims serve other requests too.
    const byType = Object.fromEntries([...claims.byType].map(([type, values]) => [type, [...values]]));
    return { subject: byType.sub?.[0], clientId: byType.client_id?.[0], scopes: [...claims.scopes], claims: byType };
  };
}
