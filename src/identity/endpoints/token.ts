import type { Payload } from '../../policies/authenticate/scheme.ts';
import { objectionTo } from '../browser/admission.ts';
import type { Asking } from '../browser/consent.ts';
import { type Call, parameter, secondsOn, type Visit } from '../context.ts';
import { OAuthError } from '../errors.ts';
import { isTwoFactorRequired, needsSecondFactor, usedTwoFactors } from '../factors/requirement.ts';
import { OFFLINE_ACCESS } from '../settings/catalog.ts';
import { type Client, DEVICE_GRANT } from '../settings/client-options.ts';
import { audited } from '../stores/events.ts';
import { issueAccessToken, readAccessToken } from '../tokens/access-tokens.ts';
import { issuable, type SignIn, userClaims, withoutLostRights } from '../tokens/claims.ts';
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
  const grant = GRANTS.get(grantType) ?? (visit.hooks.grants.has(grantType) ? pluginGrant : undefined);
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
  const { form, catalog, passwords, exchange } = visit;
  requireGrant(client, 'password');
  const scopes = requestedScopes(parameter(form, 'scope'), catalog.scopesFor(client));
  const user = await passwords.check(form.get('username') ?? '', form.get('password') ?? '', exchange.caller.address);
  if (user === 'inactive') throw new OAuthError('invalid_grant', 'the user is not active');
  if (typeof user === 'string') {
    const cause = user === 'wrong' ? 'the username or password is wrong' : 'there were too many failed sign-ins';
    throw new OAuthError('invalid_grant', cause, { description: 'invalid_username_or_password' });
  }
  return firstTokens(visit, await signInWithoutPages(visit, { client, user, scopes }, ['pwd']));
}

async function pluginGrant(visit: Visit, client: Client): Promise<Tokens> {
  const { form, catalog, hooks, users } = visit;
  const type = required(visit, 'grant_type');
  requireGrant(client, type);
  const scopes = requestedScopes(parameter(form, 'scope'), catalog.scopesFor(client));
  const granted = await hooks.grants.get(type)?.({
    clientId: client.ClientId,
    scopes: [...scopes],
    parameters: new URLSearchParams([...form].filter(([name]) => name !== 'client_secret')),
    readAccessToken: async (text) => (await readAccessToken(visit, String(text)))?.payload,
  });
  const user = typeof granted?.subject === 'string' ? await users.active(granted.subject) : undefined;
  if (user === undefined) throw new OAuthError('invalid_grant', 'the plugin named no active user');
  const amr = [granted?.amr ?? type].flat().map(String);
  return firstTokens(
    visit,
    await signInWithoutPages(visit, { client, user, scopes }, amr),
    issuable(granted?.claims ?? {}),
  );
}

/** There is nowhere to ask for a second factor here, so a user who needs one is refused. */
async function signInWithoutPages(visit: Visit, asking: Asking, amr: readonly string[]): Promise<Permission> {
  const { user, client } = asking;
  const about = { subject: user.id, clientId: client.ClientId };
  if (!usedTwoFactors({ amr }) && (await needsSecondFactor(visit, user, client))) {
    await audited(visit, 'sign-in-refused', { ...about, detail: 'no second factor' });
    throw new OAuthError('invalid_grant', 'the user must use a second factor', { description: 'two_factor_required' });
  }
  const objection = await objectionTo(visit, user, { amr }, client);
  if (objection !== undefined)
    throw new OAuthError('invalid_grant', 'a plugin refused the sign-in', { description: objection });
  await audited(visit, 'signed-in', { ...about, detail: amr.join(' ') });
  return { ...asking, signIn: { subject: user.id, authTime: secondsOn(visit.clock), amr, stamp: user.stamp } };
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
  const { scopes, signIn } = permission;
  const isAsBefore = !client.UpdateAccessTokenClaimsOnRefresh && scopes.length === family.data.scopes.length;
  const current = { ...(await userClaims(visit, permission, 'api')), ...family.data.added };
  const claims = isAsBefore ? withoutLostRights(family.data.claims, current) : current;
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
  const user = await users.signedIn(signIn);
  if (user === undefined)
    throw new OAuthError('invalid_grant', 'the user is gone or not active, or was signed out everywhere');
  if (!usedTwoFactors(signIn) && isTwoFactorRequired(catalog, user, client))
    throw new OAuthError('invalid_grant', 'the user must use a second factor now', {
      description: 'two_factor_required',
    });
  return { client, user, signIn, scopes: stillAllowed(scopes, catalog.scopesFor(client)) };
}

async function firstTokens(
  visit: Visit,
  { client, user, signIn, scopes }: Permission,
  added?: Payload,
): Promise<Tokens> {
  const claims = { ...(await userClaims(visit, { client, user, scopes }, 'api')), ...added };
  const accessToken = await issueAccessToken(visit, client, scopes, { signIn, claims });
  const isOffline = scopes.includes(OFFLINE_ACCESS);
  return {
    scopes,
    accessToken,
    refreshToken: isOffline ? await issueRefreshToken(visit, client, { signIn, scopes, claims, added }) : undefined,
  };
}

async function withIdToken(visit: Visit, permission: Permission, tokens: Tokens, nonce?: string): Promise<Tokens> {
  if (!permission.scopes.includes('openid')) return tokens;
  return { ...tokens, idToken: await issueIdToken(visit, permission, { nonce, accessToken: tokens.accessToken }) };
}
