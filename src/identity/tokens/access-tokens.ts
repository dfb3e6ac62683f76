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
    data: { ...payload, [STAMP]: user?.signIn.stamp },
    expiresAt,
  });
  return handle;
}

export interface AccessToken {
  readonly payload: Payload;
  readonly scopes: readonly string[];
  readonly user: User | undefined;
  readonly client: Client;
}

/** A JWT or reference token of ours that has not expired, and whose client and user are still active. */
export async function readAccessToken(services: Services, text: string): Promise<AccessToken | undefined> {
  const { grants, catalogs } = services;
  const found = text.includes('.') ? await readJwt(services, text) : (await grants.find(REFERENCE_TOKEN, text))?.data;
  const { [STAMP]: stamp, ...payload } = found ?? {};
  const client = (await catalogs.fresh()).clients.get(payload.client_id as string);
  if (client === undefined) return undefined;
  const user =
    payload.sub === undefined ? undefined : await userOfToken(services, payload, stamp as number | undefined);
  if (payload.sub !== undefined && user === undefined) return undefined;
  return {
    payload,
    user,
    client,
    scopes: Array.isArray(payload.scope) ? payload.scope : wordsIn(String(payload.scope)),
  };
}

async function readJwt({ keys, addresses, clock }: Services, text: string): Promise<Payload | undefined> {
  const payload = await keys.verified(text);
  if (payload === undefined || accessTokenFault(payload, (issuer) => addresses.isOwnIssuer(issuer))) return undefined;
  const isOver = (timeIn(payload.exp) ?? 0) <= clock.now();
  return isOver || lifetimeFault(payload, LIFETIME_RULES, clock.now()) ? undefined : payload;
}

/** Where a stored reference token keeps its sign-in's stamp. No token shows it. */
const STAMP = 'margay:stamp';

/** Nothing if the user is gone, or their sign-ins were voided in a later second than the token's. */
export async function userOfToken(
  { users }: Services,
  { sub, idp, iat }: Payload,
  stamp?: number,
): Promise<User | undefined> {
  const user = await users.signedIn({ subject: String(sub), idp: idp as string | undefined, stamp });
  return user !== undefined && Number(iat) < Math.floor(user.stamp / 1000) ? undefined : user;
}
