import { type Call, parameter, secondsOn, type Visit } from '../context.ts';
import { OAuthError } from '../errors.ts';
import { OFFLINE_ACCESS } from '../settings/catalog.ts';
import { type Client, DEVICE_GRANT } from '../settings/client-options.ts';
import { issueAccessToken } from '../tokens/access-tokens.ts';
import { type SignIn, userClaims } from '../tokens/claims.ts';
import { redeemCode } from '../tokens/codes.ts';
import { pollDeviceRequest } from '../tokens/device-codes.ts';
import { issueIdToken, type Permission } from '../tokens/id-tokens.ts';
import { issueRefreshToken, readRefreshToken, spendRefreshToken } from '../tokens/refresh-tokens.ts';
import { requestedScopes, stillAllowed } from '../tokens/scopes.ts';
import { authenticateClient, requireGrant } from './credentials.ts';

interface Tokens {
  readonly scopes: readonly string[];
  readonly accessToken: string;
  readonly idToken?: string | undefined;
  readonly refreshToken?: string | undefined;
}

export const GRANTS: ReadonlyMap<string, (visit: Visit, client: Client) => Promise<Tokens>> = new Map([
  ['authorization_code', codeGrant],
  ['client_credentials', clientCredentialsGrant],
  ['refresh_token', refreshGrant],
  ['password', passwordGrant],
  [DEVICE_GRANT, deviceGrant],
]);

export async function token(call: Call): Promise<Response> {
  const visit = call.env;
  const grantType = parameter(visit.form, 'grant_type') ?? '';
  const client = authenticateClient(visit, grantType === 'client_credentials');
  const grant = GRANTS.get(grantType);
  if (grant === undefined) throw new OAuthError('unsupported_grant_type', 'the grant_type is missing or unknown');
  const { scopes, accessToken, idToken, refreshToken } = await grant(visit, client);
  visit.body = JSON.stringify({
    id_token: idToken,
    access_token: accessToken,
    expires_in: client.AccessTokenLifetime,
    token_type: 'Bearer',
    refresh_token: refreshToken,
    scope: scopes.join(' '),
  });
  return call.body(null, 200, { 'Content-Type': 'application/json' });
}

async function clientCredentialsGrant(visit: Visit, client: Client): Promise<Tokens> {
  requireGrant(client, 'client_credentials');
  const allowed = visit.catalog.scopesFor(client).filter(({ kind }) => kind === 'api');
  const scopes = requestedScopes(parameter(visit.form, 'scope'), allowed);
  return { scopes, accessToken: await issueAccessToken(visit, client, scopes) };
}

async function passwordGrant(visit: Visit, client: Client): Promise<Tokens> {
  const { form, catalog, passwords, exchange, clock } = visit;
  requireGrant(client, 'password');
  const scopes = requestedScopes(parameter(form, 'scope'), catalog.scopesFor(client));
  const user = await passwords.check(form.get('username') ?? '', form.get('password') ?? '', exchange.caller.address);
  if (user === 'inactive') throw new OAuthError('invalid_grant', 'the user is not active');
  if (typeof user === 'string') {
    const cause = user === 'wrong' ? 'the username or password is wrong' : 'there were too many failed sign-ins';
    throw new OAuthError('invalid_grant', cause, { description: 'invalid_username_or_password' });
  }
  return firstTokens(visit, {
    client,
    user,
    scopes,
    signIn: { subject: user.id, authTime: secondsOn(clock), amr: ['pwd'] },
  });
}

async function codeGrant(visit: Visit, client: Client): Promise<Tokens> {
  requireGrant(client, 'authorization_code', 'hybrid');
  const code = await redeemCode(visit, client);
  const permission = await renewed(visit, client, code);
  return withIdToken(visit, permission, await firstTokens(visit, permission), code.nonce);
}

async function deviceGrant(visit: Visit, client: Client): Promise<Tokens> {
  requireGrant(client, DEVICE_GRANT);
  const permission = await renewed(
    visit,
    client,
    await pollDeviceRequest(visit, client, required(visit, 'device_code')),
  );
  return withIdToken(visit, permission, await firstTokens(visit, permission));
}

/** As in IdentityServer4, `scope` is ignored. */
async function refreshGrant(visit: Visit, client: Client): Promise<Tokens> {
  const handle = required(visit, 'refresh_token');
  if (!client.AllowOfflineAccess) throw new OAuthError('invalid_grant', 'the client is not allowed offline access');
  const family = await readRefreshToken(visit, client, handle);
  const permission = await renewed(visit, client, family.data);
  const { user, scopes, signIn } = permission;
  const isAsBefore = !client.UpdateAccessTokenClaimsOnRefresh && scopes.length === family.data.scopes.length;
  const claims = isAsBefore ? family.data.claims : userClaims(visit, user, scopes, 'api');
  const accessToken = await issueAccessToken(visit, client, scopes, { signIn, claims });
  const tokens = await withIdToken(visit, permission, { scopes, accessToken });
  // Last, so that no failure can cost the client its only handle.
  return { ...tokens, refreshToken: await spendRefreshToken(visit, client, family, handle) };
}

function required({ form }: Visit, name: string): string {
  const value = parameter(form, name);
  if (value === undefined) throw new OAuthError('invalid_request', `there is no ${name}`);
  return value;
}

/** An earlier permission, as far as it still holds. */
async function renewed(
  { users, catalog }: Visit,
  client: Client,
  { signIn, scopes }: { readonly signIn: SignIn; readonly scopes: readonly string[] },
): Promise<Permission> {
  const user = await users.active(signIn.subject);
  if (user === undefined) throw new OAuthError('invalid_grant', 'the user is gone or not active');
  return { client, user, signIn, scopes: stillAllowed(scopes, catalog.scopesFor(client)) };
}

async function firstTokens(visit: Visit, { client, user, signIn, scopes }: Permission): Promise<Tokens> {
  const claims = userClaims(visit, user, scopes, 'api');
  const accessToken = await issueAccessToken(visit, client, scopes, { signIn, claims });
  const isOffline = scopes.includes(OFFLINE_ACCESS);
  return {
    scopes,
    accessToken,
    refreshToken: isOffline ? await issueRefreshToken(visit, client, { signIn, scopes, claims }) : undefined,
  };
}

async function withIdToken(visit: Visit, permission: Permission, tokens: Tokens, nonce?: string): Promise<Tokens> {
  if (!permission.scopes.includes('openid')) return tokens;
  return { ...tokens, idToken: await issueIdToken(visit, permission, { nonce, accessToken: tokens.accessToken }) };
}
