import { tokenIn } from '../../policies/authenticate/scheme.ts';
import { type Call, parameter } from '../context.ts';
import { OAuthError } from '../errors.ts';
import { readAccessToken } from '../tokens/access-tokens.ts';
import { userClaims } from '../tokens/claims.ts';

export async function userinfo(call: Call): Promise<Response> {
  const visit = call.env;
  const refusal = (error: string, cause: string, status: 401 | 403): OAuthError => {
    call.header('WWW-Authenticate', `Bearer realm="IdentityServer", error="${error}"`);
    return new OAuthError(error, cause, { status });
  };
  const text = tokenIn(visit.exchange.request.headers, undefined) ?? parameter(visit.form, 'access_token');
  const token = text === undefined ? undefined : await readAccessToken(visit, text);
  if (token === undefined) throw refusal('invalid_token', 'the token is missing or not valid', 401);
  const { user, client, scopes } = token;
  if (user === undefined || !scopes.includes('openid'))
    throw refusal('insufficient_scope', 'the token lacks openid', 403);
  return call.json({ sub: user.id, ...(await userClaims(visit, { user, client, scopes }, 'identity')) });
}
