import { hash, randomUUID } from 'node:crypto';
import type { Clock } from '../../clock.ts';
import type { Payload } from '../../policies/authenticate/scheme.ts';
import type { Services } from '../context.ts';
import { secondsOn, type Visit } from '../context.ts';
import type { Client } from '../settings/client-options.ts';
import type { User } from '../settings/users.ts';
import { type SignIn, signInClaims, userClaims } from './claims.ts';

/** What a user has let a client have. */
export interface Permission {
  readonly client: Client;
  readonly user: User;
  readonly signIn: SignIn;
  readonly scopes: readonly string[];
}

/** What an ID token is issued beside, and so is bound to. */
export interface Companions {
  readonly nonce?: string | undefined;
  readonly accessToken?: string | undefined;
  readonly code?: string | undefined;
}

const LOGOUT_TOKEN_LIFETIME = 300;

export async function issueIdToken(
  visit: Visit,
  { client, user, signIn, scopes }: Permission,
  { nonce, accessToken, code }: Companions,
): Promise<string> {
  const { keys } = visit;
  const halfHash = (text: string | undefined): string | undefined => {
    const digest = text === undefined ? undefined : hash(`sha${keys.algorithm.slice(2)}`, text, 'buffer');
    return digest?.subarray(0, digest.length / 2).toString('base64url');
  };
  const canAskUserinfo = accessToken !== undefined || code !== undefined;
  const payload = {
    ...envelope(visit.site.issuer, visit.clock, client, client.IdentityTokenLifetime),
    nonce,
    at_hash: halfHash(accessToken),
    c_hash: halfHash(code),
    ...signInClaims(signIn),
    ...((client.AlwaysIncludeUserClaimsInIdToken || !canAskUserinfo) &&
      (await userClaims(visit, { user, client, scopes }, 'identity'))),
  };
  return keys.sign(payload, 'JWT');
}

export function issueLogoutToken(
  { keys, clock }: Pick<Services, 'keys' | 'clock'>,
  issuer: string,
  client: Client,
  { subject, sid }: SignIn,
): Promise<string> {
  const payload = {
    ...envelope(issuer, clock, client, LOGOUT_TOKEN_LIFETIME),
    sub: subject,
    sid: client.BackChannelLogoutSessionRequired ? sid : undefined,
    jti: randomUUID(),
    events: { 'http://schemas.openid.net/event/backchannel-logout': {} },
  };
  return keys.sign(payload, 'logout+jwt');
}

/** An ID token of ours, expired or not. */
export async function readIdTokenHint(
  { keys, addresses }: Visit,
  text: string,
): Promise<{ subject: string; clientId: string } | undefined> {
  const { iss, sub, aud, scope, events } = (await keys.verified(text)) ?? {};
  const isIdToken = typeof sub === 'string' && typeof aud === 'string' && scope === undefined && events === undefined;
  return isIdToken && addresses.isOwnIssuer(iss) ? { subject: sub, clientId: aud } : undefined;
}

function envelope(issuer: string, clock: Clock, client: Client, lifetime: number): Payload {
  const now = secondsOn(clock);
  return { nbf: now, exp: now + lifetime, iss: issuer, aud: client.ClientId, iat: now };
}
