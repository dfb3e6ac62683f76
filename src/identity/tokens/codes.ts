import { parameter, type Visit } from '../context.ts';
import { OAuthError } from '../errors.ts';
import type { Client } from '../settings/client-options.ts';
import { digestOf, type Kind } from '../stores/grants.ts';
import type { SignIn } from './claims.ts';

export interface Code {
  readonly signIn: SignIn;
  readonly scopes: readonly string[];
  readonly redirectUri: string;
  readonly nonce: string | undefined;
  /** Always S256: a plain one is hashed on arrival. */
  readonly challenge: string | undefined;
}

const CODE: Kind<Code> = { name: 'code' };

export const VERIFIER = /^[\w.~-]{43,128}$/;

export async function saveCode({ grants, clock }: Visit, client: Client, handle: string, data: Code): Promise<void> {
  const expiresAt = clock.now() + client.AuthorizationCodeLifetime * 1000;
  await grants.add(CODE, handle, { clientId: client.ClientId, subject: data.signIn.subject, data, expiresAt });
}

/** Its own client's first try uses a code up, whether or not that try is sound. */
export async function redeemCode({ grants, form }: Visit, client: Client): Promise<Code> {
  const handle = parameter(form, 'code') ?? '';
  const redirectUri = parameter(form, 'redirect_uri');
  if (handle !== '' && redirectUri === undefined)
    throw new OAuthError('unauthorized_client', 'there is no redirect_uri');
  const isOwn = (await grants.find(CODE, handle))?.clientId === client.ClientId;
  const code = isOwn ? await grants.take(CODE, handle) : undefined;
  if (code === undefined)
    throw new OAuthError('invalid_grant', "the code is unknown, used, expired or another client's");
  if (code.redirectUri !== redirectUri)
    throw new OAuthError('invalid_grant', 'the redirect_uri is not that of the code');

  // A verifier for a code without a challenge means that someone took the challenge off the request.
  const verifier = parameter(form, 'code_verifier');
  const isProven =
    verifier === undefined
      ? code.challenge === undefined
      : VERIFIER.test(verifier) && digestOf(verifier) === code.challenge;
  if (!isProven) throw new OAuthError('invalid_grant', 'the code_verifier does not match the challenge');
  return code;
}
