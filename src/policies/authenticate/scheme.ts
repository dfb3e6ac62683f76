import type { Claims } from '../../gateway/claims.ts';
import type { ClientRequest, Exchange } from '../../gateway/exchange.ts';
import type { Failure, FailureCode } from '../../gateway/failure.ts';
import type { HeaderList } from '../../gateway/header-list.ts';
import type { Reply } from '../../gateway/reply.ts';
import { refuse } from '../../gateway/reply.ts';

export type Verdict = Claims | Failure;

export type Payload = Readonly<Record<string, unknown>>;

/** One way of telling who a caller is. */
export type Scheme = HeaderScheme | RequestScheme;

interface AnyScheme {
  /** The headers that it reads, in lower case. */
  readonly headers: readonly string[];
  /** What a 401 asks for in `WWW-Authenticate`. */
  readonly challenge: string;
  /** In PEM: those whose certificates listeners must ask callers for. */
  readonly authorities?: readonly string[];
  /** For `explain --claims`: the verdict on a genuine credential that says this. */
  suppose(payload: Payload): Verdict;
  /** Makes a token that it accepts, where it holds the key that signs. */
  readonly issue?: ((claims: Payload) => string | Promise<string>) | undefined;
}

/** Its credential is text in a header. */
export interface HeaderScheme extends AnyScheme {
  credentialIn(headers: HeaderList): string | undefined;
  verify(credential: string): Verdict | Promise<Verdict>;
  /** For `explain`: as much of `verify` as needs no network. `note` hears what was left unchecked. */
  preview(credential: string, note: (text: string) => void): Verdict;
}

/** It looks at the whole request. */
interface RequestScheme extends AnyScheme {
  judge(exchange: Exchange): Verdict | Promise<Verdict>;
  /** Changes what the service gets, once the route has settled on this scheme's verdict. */
  onAccepted?(exchange: Exchange, claims: Claims): void;
  /** Sends a browser that asked for a page to sign in. */
  signIn?(exchange: Exchange, needsTwoFactor: boolean): Reply | undefined;
}

/** In seconds: how long a token from `issue` lasts. */
export const ISSUED_LIFETIME = 15 * 60;

/** The bearer token in `ownHeader`, which needs no prefix, or else in `Authorization`. */
export function tokenIn(headers: Pick<HeaderList, 'get'>, ownHeader: string | undefined): string | undefined {
  const own = ownHeader === undefined ? undefined : headers.get(ownHeader);
  const value = own || headers.get('authorization') || '';
  if (/^bearer /i.test(value)) return value.slice(7).trim() || undefined;
  return own || undefined;
}

/** A browser can put no header on a WebSocket or an event stream, so SignalR sends the token in the query. */
export function tokenInQuery({ protocol, method, headers, query }: ClientRequest): string | undefined {
  if (
    query === undefined ||
    (protocol !== 'websocket' && (method !== 'GET' || headers.get('accept') !== 'text/event-stream'))
  )
    return undefined;
  const tokens = new URLSearchParams(query).getAll('access_token');
  return tokens.length === 1 ? tokens[0] || undefined : undefined;
}

/** The `WWW-Authenticate` of RFC 6750 for a refusal. */
export function bearerChallenge(code: FailureCode): string {
  if (code === 'CREDENTIALS_MISSING') return 'Bearer';
  if (code === 'TWO_FACTOR_MISSING') return 'Bearer error="insufficient_user_authentication", acr_values="mfa"';
  if (code === 'SCOPE_MISSING') return 'Bearer error="insufficient_scope"';
  return `Bearer error="invalid_token"${code === 'TOKEN_EXPIRED' ? ', error_description="The token has expired"' : ''}`;
}

export function invalid(cause: string): Failure {
  return { code: 'TOKEN_INVALID', cause };
}

export function challenged({ code, cause }: Failure): Reply {
  const reply = refuse(code, cause);
  reply.headers.add('WWW-Authenticate', bearerChallenge(code));
  return reply;
}
