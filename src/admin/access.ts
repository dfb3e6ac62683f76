import { Claims, claimType } from '../gateway/claims.ts';
import type { Exchange } from '../gateway/exchange.ts';
import type { Failure } from '../gateway/failure.ts';
import type { GatewayContext } from '../gateway/policy.ts';
import { identityIn } from '../identity/identity.ts';
import { userOfToken } from '../identity/tokens/access-tokens.ts';
import { invalid, tokenIn } from '../policies/authenticate/scheme.ts';
import { readSchemes } from '../policies/authenticate/schemes.ts';
import { quote } from '../text.ts';
import type { AdminSite } from './operation.ts';
import { OWN_CLIENT, type OwnTokens } from './own-tokens.ts';

export interface Admitted {
  readonly actor: string;
  /** Why a valid token may still not be used here. */
  readonly lack: string | undefined;
}

const ROLE = claimType('role');
const CLIENT = ['client_id', 'azp', 'cid', 'appid'];
/** What only a sign-in puts in a token. */
const OF_SIGN_IN = ['auth_time', 'amr', 'sid'];

export async function admit(
  exchange: Exchange,
  { scheme, settings, context }: AdminSite,
  ownTokens: OwnTokens | undefined,
): Promise<Admitted | Failure> {
  const { headers } = exchange.request;
  const token = tokenIn(headers, undefined);
  if (token !== undefined && ownTokens?.accepts(token)) return { actor: OWN_CLIENT, lack: undefined };
  const missing: Failure = { code: 'CREDENTIALS_MISSING', cause: 'the admin API needs a token' };
  if (scheme === undefined)
    return token === undefined ? missing : invalid("the token is not the admin API's own, or has expired");

  const credential = 'judge' in scheme ? undefined : scheme.credentialIn(headers);
  const claims = await ('judge' in scheme
    ? scheme.judge(exchange)
    : credential === undefined
      ? missing
      : scheme.verify(credential));
  if (!(claims instanceof Claims)) return claims;
  const { Audience, Scope, Role } = settings;
  // Whatever audiences the scheme takes for routes, this one must be among the token's.
  if (!claims.holds(['aud'], Audience)) return invalid(`the token's audience is not ${quote(Audience)}`);
  const isOwn =
    settings.Scheme === undefined ||
    context.once(readSchemes).definitions.get(settings.Scheme)?.Type === 'IdentityServer';
  if (isOwn && isUsers(claims) && !(await stillHolds(context, claims, Role)))
    return invalid('since the token was made, its user was disabled, lost the role or changed their password');
  const actor = claims.subject ?? 'unknown';
  if (!claims.scopes.includes(Scope)) return { actor, lack: `The token lacks the scope ${quote(Scope)}.` };
  return {
    actor,
    lack: isUsers(claims) && !claims.holds(ROLE, Role) ? `The user lacks the role ${quote(Role)}.` : undefined,
  };
}

/** Some providers give a client's token its own id as subject. In doubt, a token is a user's. */
function isUsers(claims: Claims): boolean {
  if (OF_SIGN_IN.some((name) => claims.valuesOf([name]).length > 0)) return true;
  const [subject] = claims.valuesOf(claimType('sub'));
  const clients = CLIENT.flatMap((name) => claims.valuesOf([name]));
  return !clients.some((client) => subject === undefined || subject === client || subject === `${client}@clients`);
}

/** An administrator who is shut out must not have the rest of the token's life to undo it. */
async function stillHolds(context: GatewayContext, claims: Claims, role: string): Promise<boolean> {
  const services = context.once(identityIn)?.identity.server.services;
  const [sub, idp, iat] = ['sub', 'idp', 'iat'].map((type) => claims.valuesOf([type])[0]);
  const user = services && (await userOfToken(services, { sub, idp, iat }));
  if (user === undefined) return false;
  return (
    !claims.holds(ROLE, role) || user.claims.role?.includes(role) === true || services?.hooks.has('claims') === true
  );
}
