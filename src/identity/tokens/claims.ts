import { createHmac } from 'node:crypto';
import type { Payload } from '../../policies/authenticate/scheme.ts';
import type { Visit } from '../context.ts';
import { PROTOCOL_CLAIMS } from '../settings/claim-values.ts';
import type { Client } from '../settings/client-options.ts';
import type { User } from '../settings/users.ts';

/** How and when a user signed in. */
export interface SignIn {
  readonly subject: string;
  /** In seconds. */
  readonly authTime: number;
  readonly amr: readonly string[];
  /** The browser session, if there is one. */
  readonly sid?: string | undefined;
}

export function signInClaims({ subject, authTime, amr, sid }: SignIn): Payload {
  return { sub: subject, auth_time: authTime, idp: 'local', amr, sid };
}

/** The user's claims that these scopes ask for: for an access token (`api`), or for userinfo (`identity`). */
export function userClaims(
  { catalog, settings }: Visit,
  user: User,
  scopes: readonly string[],
  kind: 'api' | 'identity',
): Payload {
  const types = catalog.claimTypesOf(scopes, kind).filter((type) => Object.hasOwn(user.claims, type));
  return payloadOf(
    types.map((type) => {
      const values = user.claims[type] ?? [];
      const secret = settings.hashedClaims.find(({ Type }) => Type === type)?.Secret;
      return [type, secret === undefined ? values : values.map((value) => keyedHash(value, secret))];
    }),
  );
}

export function clientClaims({ Claims = {}, ClientClaimsPrefix }: Client): Payload {
  return payloadOf(Object.entries(Claims).map(([type, values]) => [ClientClaimsPrefix + type, values]));
}

/** As in IdentityServer4, a claim with one value is that value, and with more an array. */
function payloadOf(claims: readonly (readonly [string, readonly unknown[]])[]): Payload {
  const issued = claims.filter(([type, values]) => values.length > 0 && !PROTOCOL_CLAIMS.has(type));
  return Object.fromEntries(issued.map(([type, values]) => [type, values.length === 1 ? values[0] : values]));
}

function keyedHash(value: unknown, secret: string): string {
  return createHmac('sha256', secret)
    .update(typeof value === 'string' ? value : JSON.stringify(value))
    .digest('hex');
}
