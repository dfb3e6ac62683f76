import { quote } from '../../text.ts';
import { parameter, type Visit, wordsIn } from '../context.ts';
import { OAuthError } from '../errors.ts';
import { OFFLINE_ACCESS } from '../settings/catalog.ts';
import type { Client } from '../settings/client-options.ts';
import { digestOf } from '../stores/grants.ts';
import { VERIFIER } from '../tokens/codes.ts';
import { requestedScopes } from '../tokens/scopes.ts';

export interface AuthorizationRequest {
  readonly client: Client;
  readonly scopes: readonly string[];
  readonly responseTypes: readonly string[];
  /** `response_type=token`, which the library lacks: it is asked for an ID token too, and that is dropped. */
  readonly isBareToken: boolean;
  /** In the library's terms. */
  readonly parameters: URLSearchParams;
}

const RESPONSE_TYPES: Readonly<Record<string, readonly string[]>> = {
  authorization_code: ['code'],
  implicit: ['id_token', 'id_token token'],
  hybrid: ['code id_token', 'code token', 'code id_token token'],
};
const LONGEST_NONCE = 1024;

/** Applies IdentityServer4's rules on clients and scopes, and its leniencies. The library judges the rest. */
export function readAuthorizationRequest({ query, catalog }: Visit): AuthorizationRequest {
  const parameters = new URLSearchParams([...query].filter(([, value]) => value !== ''));
  const repeated = [...new Set(parameters.keys())].find(
    (name) => name !== 'resource' && parameters.getAll(name).length > 1,
  );
  if (repeated !== undefined) throw new OAuthError('invalid_request', `the parameter ${quote(repeated)} is repeated`);
  const read = (name: string): string | undefined => parameter(parameters, name);

  const client = catalog.clients.get(read('client_id') ?? '');
  if (client === undefined)
    throw new OAuthError('unauthorized_client', 'the client_id is missing, unknown or disabled');

  if (client.RequireRequestObject)
    throw new OAuthError('invalid_request', 'this client needs request objects, which are not supported');
  const responseTypes = client.grants
    .flatMap((grant) => (Object.hasOwn(RESPONSE_TYPES, grant) ? (RESPONSE_TYPES[grant] ?? []) : []))
    .filter((type) => client.AllowAccessTokensViaBrowser || !/\btoken/.test(type));
  if (responseTypes.length === 0 || !client.RedirectUris?.length) {
    throw new OAuthError('unauthorized_client', 'this client has no redirect flow, or no RedirectUris');
  }
  if ((read('nonce') ?? '').length > LONGEST_NONCE)
    throw new OAuthError('invalid_request', `the nonce is over ${LONGEST_NONCE} characters`);

  const wanted = wordsIn(read('response_type'));
  if (wordsIn(read('scope')).length === 0) throw new OAuthError('invalid_request', 'there is no scope');
  const scopes = requestedScopes(read('scope'), catalog.scopesFor(client)).filter(
    (scope) => scope !== OFFLINE_ACCESS || wanted.includes('code'),
  );
  const isOpenId = wanted.includes('id_token') || catalog.scopesNamed(scopes).some(({ kind }) => kind === 'identity');
  if (scopes.length === 0 || (isOpenId && !scopes.includes('openid'))) {
    throw new OAuthError('invalid_scope', 'an ID token and identity scopes need the scope openid');
  }
  // The library sees one scope, so that it needs no list of ours.
  parameters.set('scope', 'openid');
  parameters.delete('acr_values');

  const isBareToken = wanted.join() === 'token';
  if (isBareToken) {
    parameters.set('response_type', 'id_token token');
    parameters.set('nonce', 'unused');
  }
  const prompts = wordsIn(read('prompt')?.replace('select_account', 'login')).filter((name) =>
    /^(none|login|consent)$/.test(name),
  );
  if (prompts.length === 0) parameters.delete('prompt');
  else parameters.set('prompt', prompts.join(' '));
  hashPlainChallenge(parameters, client);
  return { client, scopes, responseTypes, isBareToken, parameters };
}

/** A verifier equals a plain challenge exactly when their hashes are equal. */
function hashPlainChallenge(parameters: URLSearchParams, client: Client): void {
  const challenge = parameter(parameters, 'code_challenge');
  if (challenge === undefined || (parameter(parameters, 'code_challenge_method') ?? 'plain') !== 'plain') return;
  if (!client.AllowPlainTextPkce || !VERIFIER.test(challenge)) {
    throw new OAuthError(
      'invalid_request',
      'a plain code_challenge needs AllowPlainTextPkce, and 43 to 128 characters',
    );
  }
  parameters.set('code_challenge', digestOf(challenge));
  parameters.set('code_challenge_method', 'S256');
}
