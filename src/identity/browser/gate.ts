import { MFA } from '../../gateway/claims.ts';
import type { Call, Visit } from '../context.ts';
import { parameter, secondsOn, wordsIn } from '../context.ts';
import { OAuthError } from '../errors.ts';
import { needsSecondFactor, usedTwoFactors } from '../factors/requirement.ts';
import type { Client } from '../settings/client-options.ts';
import type { Provider } from '../settings/providers.ts';
import { LOCAL } from '../settings/providers.ts';
import type { SignIn } from '../tokens/claims.ts';
import { pathTo } from './pages.ts';
import type { Session } from './sessions.ts';
import { currentSession } from './sessions.ts';

export interface Demands {
  readonly client?: Client | undefined;
  /** The request's `acr_values`: `mfa`, and `idp:name`. */
  readonly hints?: readonly string[];
  /** A change to the account needs a sign-in from the last few minutes. */
  readonly isSensitive?: boolean;
}

/** The page that must come first. */
export type Missing = 'login' | 'two-factor';

const RECENT_SECONDS = 600;

/** The one judge of whether a browser's session is enough. */
export async function sessionFor(call: Call, { client, hints = [], isSensitive }: Demands): Promise<Session | Missing> {
  const visit = call.env;
  const session = await currentSession(call);
  if (session === undefined) return 'login';
  const { signIn, user } = session;
  const idp = signIn.idp ?? LOCAL;
  const { isLocal, providers } = waysIn(visit, client, hints);
  const isAllowed = idp === LOCAL ? isLocal : providers.some(({ Name }) => Name.toLowerCase() === idp.toLowerCase());
  const isTooOld = secondsOn(visit.clock) - signIn.authTime > (client?.UserSsoLifetime ?? Infinity);
  if (!isAllowed || isTooOld || (isSensitive && !isRecent(visit, signIn))) return 'login';
  if (usedTwoFactors(signIn)) return session;
  return hints.includes(MFA) || (await needsSecondFactor(visit, user, client)) ? 'two-factor' : session;
}

/** The session, or a redirect that leads back to this page. */
export async function requireSession(call: Call, demands: Demands = {}): Promise<Session | Response> {
  const found = await sessionFor(call, demands);
  if (typeof found !== 'string') return found;
  const next = `${call.req.path.slice('/connect/'.length)}?${call.env.query}`;
  return call.redirect(pathTo(call.env, found, { next }), 303);
}

export function isRecent({ clock }: Visit, { authTime }: Pick<SignIn, 'authTime'>): boolean {
  return secondsOn(clock) - authTime <= RECENT_SECONDS;
}

/** As in IdentityServer4, a hint that names a way which the client may not use is ignored. */
export function waysIn(
  { catalog }: Visit,
  client: Client | undefined,
  hints: readonly string[],
): { isLocal: boolean; providers: Provider[] } {
  const isLocal = client?.EnableLocalLogin ?? true;
  const providers = catalog.providersFor(client);
  const hinted = hints
    .find((hint) => hint.startsWith('idp:'))
    ?.slice(4)
    .toLowerCase();
  if (hinted === LOCAL && isLocal) return { isLocal, providers: [] };
  const named = providers.filter(({ Name }) => Name.toLowerCase() === hinted);
  if (named.length > 0) return { isLocal: false, providers: named };
  if (!isLocal && providers.length === 0)
    throw new OAuthError('unauthorized_client', 'this client does not allow local sign-in, and there is no other');
  return { isLocal, providers };
}

export function hintsIn(query: URLSearchParams): string[] {
  return wordsIn(parameter(query, 'acr_values'));
}
