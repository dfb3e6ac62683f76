import { randomUUID } from 'node:crypto';
import { lifetimeFault, timeIn } from '../../policies/authenticate/jwt/rules.ts';
import type { Payload } from '../../policies/authenticate/scheme.ts';
import { type Services, secondsOn, type Visit, wordsIn } from '../context.ts';
import { accessTokenFault } from '../issuer.ts';
import type { Client } from '../settings/client-options.ts';
import type { User } from '../settings/users.ts';
import { type Kind, newHandle } from '../stores/grants.ts';
import { clientClaims, type SignIn, signInClaims } from './claims.ts';

export const REFERENCE_TOKEN: Kind<Payload> = { name: 'reference-token' };

/** Another instance's clock may be ahead, so `nbf` gets slack. `exp` gets none. */
const LIFETIME_RULES = { issuers: undefined, audiences: undefined, checksLifetime: true, needsExpiry: true, skew: 300 };

export async function issueAccessToken(
  { settings, site, catalog, clock, keys, grants }: Visit,
  client: Client,
  scopes: readonly string[],
  user?: { readonly signIn: SignIn; readonly claims: Payload },
): Promise<string> {
  const { AccessTokenJwtType, EmitStaticAudienceClaim, EmitScopesAsSpaceDelimitedStringInJwt } = settings.tokens;
  const audiences = catalog.apisOf(scopes).map(({ Name }) => Name);
  if (EmitStaticAudienceClaim) audiences.push(`${site.issuer.replace(/\/$/, '')}/resources`);
  const now = secondsOn(clock);
  const exp = now + client.AccessTokenLifetime;
  const payload = {
    nbf: now,
    exp,
    iss: site.issuer,
    aud: audiences.length > 1 ? audiences : audiences[0],
    client_id: client.ClientId,
    ...(user && { ...signInClaims(user.signIn), ...user.claims }),
    ...((user === undefined || client.AlwaysSendClientClaims) && clientClaims(client)),
    jti: client.IncludeJwtId ? randomUUID().replaceAll('-', '').toUpperCase() : undefined,
    iat: now,
    scope: EmitScopesAsSpaceDelimitedStringInJwt ? scopes.join(' ') : scopes,
  };
  if (client.AccessTokenType === 'Jwt') return keys.sign(payload, AccessTokenJwtType);

  const handle = newHandle();
  const expiresAt = clock.now() + client.AccessTokenLifetime * 1000;
  await grants.add(REFERENCE_TOKEN, handle, {
    clientId: client.ClientId,
    subject: user?.signIn.subject,
    data: payload,
    expiresAt,
  });
  return handle;
}

export interface AccessToken {
  readonly payload: Payload;
  readonly scopes: readonly string[];
  readonly user: User | undefined;
}

/** A JWT or reference token of ours that has not expired, and whose client and user are still active. */
export async function readAccessToken(services: Services, text: string): Promise<AccessToken | undefined> {
  const { grants, users, catalogs } = services;
  const payload = text.includes('.') ? await readJwt(services, text) : (await grants.find(REFERENCE_TOKEN, text))?.data;
  if (payload === undefined || !(await catalogs.fresh()).clients.has(payload.client_id as string)) return undefined;
  const user = payload.sub === undefined ? undefined : await users.active(String(payload.sub));
  if (payload.sub !== undefined && user === undefined) return undefined;
  return { payload, user, scopes: Array.isArray(payload.scope) ? payload.scope : wordsIn(String(payload.scope)) };
}

async function readJwt({ keys, addresses, clock }: Services, text: string): Promise<Payload | undefined> {
  const payload = await keys.verified(text);
  if (payload === undefined || accessTokenFault(payload, (issuer) => addresses.isOwnIssuer(issuer))) return undefined;
  const isOver = (timeIn(payload.exp) ?? 0) <= clock.now();
  return isOver || lifetimeFault(payload, LIFETIME_RULES, clock.now()) ? undefined : payload;
}
