import { type Call, parameter } from '../context.ts';
import { OAuthError } from '../errors.ts';
import { REFERENCE_TOKEN } from '../tokens/access-tokens.ts';
import { endFamily, findFamily } from '../tokens/refresh-tokens.ts';
import { authenticateClient } from './credentials.ts';

/** Answers 200 to a JWT, an unknown token and another client's too. A wrong hint does not save a token. */
export async function revocation(call: Call): Promise<Response> {
  const visit = call.env;
  const { form, grants } = visit;
  const client = authenticateClient(visit);
  const handle = parameter(form, 'token');
  if (handle === undefined) throw new OAuthError('invalid_request', 'there is no token');
  if (!['access_token', 'refresh_token', undefined].includes(parameter(form, 'token_type_hint'))) {
    throw new OAuthError('unsupported_token_type', 'the token_type_hint is unknown');
  }

  const family = await findFamily(visit, client, handle);
  if (family !== undefined) await endFamily(visit, family, handle);
  else if ((await grants.find(REFERENCE_TOKEN, handle))?.clientId === client.ClientId)
    await grants.take(REFERENCE_TOKEN, handle);
  return call.body(null, 200);
}
