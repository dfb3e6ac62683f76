import { MFA } from '../../gateway/claims.ts';
import type { Call, Visit } from '../context.ts';
import { secondsOn } from '../context.ts';
import { OAuthError } from '../errors.ts';
import { needsSecondFactor, usedTwoFactors } from '../factors/requirement.ts';
import { forPlugin } from '../hooks.ts';
import type { Client } from '../settings/client-options.ts';
import { LOCAL } from '../settings/providers.ts';
import type { User } from '../settings/users.ts';
import { audited } from '../stores/events.ts';
import type { Kind } from '../stores/grants.ts';
import { newHandle } from '../stores/grants.ts';
import type { SignIn } from '../tokens/claims.ts';
import { readCookie, writeCookie } from './cookies.ts';
import { clientOfNext, nextPath, stepTo } from './next.ts';
import { currentSession, startSession, takeSession } from './sessions.ts';
import { notifyBackChannels } from './sign-out.ts';

// What follows a first factor, whichever it was: a second one if that is due, and then the session.

/** What has been proven so far. */
export interface Progress {
  readonly signIn: SignIn;
  readonly isRemembered: boolean;
}

/** Somebody who has passed a first factor. */
export interface Claimant extends Progress {
  readonly user: User;
  /** The cookie that says so, which ties codes to this browser. */
  readonly handle: string;
}

const PENDING: Kind<Progress> = { name: 'pending-sign-in' };
const PENDING_COOKIE = 'margay.pending';
const PENDING_SECONDS = 600;

export async function firstFactorPassed(
  call: Call,
  user: User,
  { amr, idp, isRemembered = false }: Pick<SignIn, 'amr' | 'idp'> & { readonly isRemembered?: boolean },
): Promise<Response> {
  const visit = call.env;
  const { grants, clock } = visit;
  const signIn = { subject: user.id, authTime: secondsOn(clock), amr, idp, stamp: user.stamp };
  if (usedTwoFactors(signIn) || !(await needsSecondFactor(visit, user, clientOfNext(visit)))) {
    await admit(call, user, { signIn, isRemembered });
    return call.redirect(nextPath(visit), 303);
  }
  const handle = newHandle();
  await grants.add(PENDING, handle, {
    subject: user.id,
    data: { signIn, isRemembered },
    expiresAt: clock.now() + PENDING_SECONDS * 1000,
  });
  writeCookie(call, PENDING_COOKIE, handle, { life: PENDING_SECONDS });
  return call.redirect(stepTo(visit, 'two-factor'), 303);
}

/** A sign-in that is half done, or else the session, which a second factor then raises. */
export async function claimantOf(call: Call): Promise<Claimant | undefined> {
  const { grants, users } = call.env;
  const handle = readCookie(call, PENDING_COOKIE);
  const progress = handle === undefined ? undefined : (await grants.find(PENDING, handle))?.data;
  const user = progress && (await users.signedIn(progress.signIn));
  return progress && user ? { ...progress, user, handle: handle as string } : currentSession(call);
}

export function secondFactorPassed(
  call: Call,
  { user, signIn, isRemembered }: Claimant,
  method: string,
): Promise<void> {
  return admit(call, user, { signIn: { ...signIn, amr: [...new Set([...signIn.amr, method, MFA])] }, isRemembered });
}

export async function dropPendingSignIn(call: Call): Promise<void> {
  const handle = readCookie(call, PENDING_COOKIE);
  if (handle === undefined) return;
  await call.env.grants.take(PENDING, handle);
  writeCookie(call, PENDING_COOKIE, '', { life: 0 });
}

async function admit(call: Call, user: User, progress: Progress): Promise<void> {
  const visit = call.env;
  const { amr, idp } = progress.signIn;
  const client = clientOfNext(visit);
  await dropPendingSignIn(call);
  const objection = await objectionTo(visit, user, progress.signIn, client);
  if (objection !== undefined) throw new OAuthError('access_denied', objection.replace(/\.$/, ''), { status: 403 });

  const earlier = await takeSession(call);
  const isSameUser = earlier?.signIn.subject === user.id;
  if (earlier !== undefined && !isSameUser) await notifyBackChannels(visit, earlier, visit.site.issuer);
  await startSession(call, progress, isSameUser ? earlier : undefined);
  await audited(visit, 'signed-in', {
    subject: user.id,
    clientId: client?.ClientId,
    detail: [...amr, idp ?? []].flat().join(' '),
  });
}

/** What a plugin has against a sign-in. */
export async function objectionTo(
  visit: Visit,
  user: User,
  { amr, idp = LOCAL }: Pick<SignIn, 'amr' | 'idp'>,
  client: Client | undefined,
): Promise<string | undefined> {
  const clientId = client?.ClientId;
  for (const allows of visit.hooks.all('allowSignIn')) {
    const verdict = await allows({
      user: forPlugin(user),
      clientId,
      amr: [...amr],
      idp,
      address: visit.exchange.caller.address,
    });
    if (verdict === true) continue;
    await audited(visit, 'sign-in-refused', { subject: user.id, clientId, detail: 'by a plugin' });
    return typeof verdict === 'string' && verdict !== '' ? verdict : 'This sign-in is not allowed.';
  }
  return undefined;
}
