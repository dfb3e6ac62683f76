import { createHmac } from 'node:crypto';
import { MFA, PERMISSION } from '../../gateway/claims.ts';
import { FailureError } from '../../gateway/failure.ts';
import type { Payload } from '../../policies/authenticate/scheme.ts';
import type { Asking } from '../browser/consent.ts';
import type { Visit } from '../context.ts';
import { SINGLE_FACTOR, usedTwoFactors } from '../factors/requirement.ts';
import { forPlugin } from '../hooks.ts';
import type { Catalog } from '../settings/catalog.ts';
import { PROTOCOL_CLAIMS } from '../settings/claim-values.ts';
import type { Client } from '../settings/client-options.ts';
import { LOCAL } from '../settings/providers.ts';
import type { User } from '../settings/users.ts';

/** How and when a user signed in. */
export interface SignIn {
  readonly subject: string;
  /** In seconds. */
  readonly authTime: number;
  readonly amr: readonly string[];
  /** The browser session, if there is one. */
  readonly sid?: string | undefined;
  /** The outside provider, if there was one. */
  readonly idp?: string | undefined;
  /** The user's stamp at the time. */
  readonly stamp?: number | undefined;
}

export function signInClaims({ subject, authTime, amr, sid, idp = LOCAL }: SignIn): Payload {
  return { sub: subject, auth_time: authTime, idp, amr, acr: usedTwoFactors({ amr }) ? MFA : SINGLE_FACTOR, sid };
}

/** The user's claims that these scopes ask for: for an access token (`api`), or for userinfo (`identity`). */
export async function userClaims(
  { catalog, settings, hooks }: Visit,
  { user, client, scopes }: Asking,
  kind: 'api' | 'identity',
  more: readonly string[] = [],
): Promise<Payload> {
  const held = withClaimsOfRoles(user, catalog);
  const isForApi = kind === 'api' && catalog.scopesNamed(scopes).some((scope) => scope.kind === 'api');
  const types = [...catalog.claimTypesOf(scopes, kind), ...(isForApi ? [PERMISSION] : []), ...more];
  let claims = payloadOf(
    types.map((type) => {
      const values = held.get(type) ?? [];
      const secret = settings.hashedClaims.find(({ Type }) => Type === type)?.Secret;
      return [type, secret === undefined ? values : values.map((value) => keyedHash(value, secret))];
    }),
  );
  for (const build of hooks.all('claims')) {
    const purpose = kind === 'api' ? 'access' : 'identity';
    const built = await build({
      user: forPlugin(user),
      clientId: client.ClientId,
      scopes: [...scopes],
      purpose,
      claims: structuredClone(claims),
    });
    claims = issuable(built);
  }
  return claims;
}

/** A plugin's claims, without those that only the server may set. */
export function issuable(claims: unknown): Payload {
  if (typeof claims !== 'object' || claims === null || Array.isArray(claims))
    throw new FailureError('PLUGIN_FAILED', "a plugin's claims must be an object");
  return Object.fromEntries(Object.entries(claims).filter(([type]) => !PROTOCOL_CLAIMS.has(type)));
}

/** A refresh repeats the first token's claims, but never a right that the user has lost since. */
export function withoutLostRights(first: Payload, current: Payload): Payload {
  const stillHeld = (type: string): [string, unknown[]] => [
    type,
    [first[type] ?? []].flat().filter((value) => [current[type]].flat().includes(value)),
  ];
  const { role, permission, ...others } = first;
  return { ...others, ...payloadOf(['role', PERMISSION].map(stillHeld)) };
}

function withClaimsOfRoles(user: User, catalog: Catalog): Map<string, readonly unknown[]> {
  const held = new Map(Object.entries(user.claims));
  for (const { Claims = {}, Permissions = [] } of catalog.rolesOf(user))
    for (const [type, values] of [...Object.entries(Claims), [PERMISSION, Permissions] as const])
      held.set(type, [...new Set([...(held.get(type) ?? []), ...values])]);
  return held;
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
