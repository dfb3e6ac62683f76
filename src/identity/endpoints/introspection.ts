import { type Call, parameter } from '../context.ts';
import { OAuthError } from '../errors.ts';
import { readAccessToken } from '../tokens/access-tokens.ts';
import { authenticateApi } from './credentials.ts';

/** An API hears only of tokens that have one of its scopes, and only of those scopes. */
export async function introspection(call: Call): Promise<Response> {
  const visit = call.env;
  const api = authenticateApi(visit);
  if (api === undefined) {
    visit.failure = { code: 'IDENTITY_REFUSED', cause: 'the API is unknown, or its secret is wrong' };
    return call.body(null, 401);
  }
  const text = parameter(visit.form, 'token');
  if (text === undefined) throw new OAuthError('missing_token', 'there is no token');

  const token = await readAccessToken(visit, text);
  const scopes = token?.scopes.filter((scope) => visit.catalog.apisOf([scope]).includes(api)) ?? [];
  if (token === undefined || scopes.length === 0) return call.json({ active: false });
  const claims = Object.entries(token.payload).map(([type, value]) => [
    type,
    Array.isArray(value) && value.length === 1 ? value[0] : value,
  ]);
  return call.json({ ...Object.fromEntries(claims), active: true, scope: scopes.join(' ') });
}
