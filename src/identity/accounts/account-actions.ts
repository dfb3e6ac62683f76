import { formPage, typedIn } from '../browser/form-page.ts';
import { isRecent } from '../browser/gate.ts';
import { nextPath } from '../browser/next.ts';
import { pathTo } from '../browser/pages.ts';
import type { Session, SessionData } from '../browser/sessions.ts';
import { SESSION } from '../browser/sessions.ts';
import type { Call, Visit } from '../context.ts';
import { OAuthError } from '../errors.ts';
import { cancelLink } from '../factors/enrolment.ts';
import { newRecoveryCodes, recoveryCodesPage } from '../factors/recovery-codes.ts';
import { hasSecondFactor, isSecondFactor, isTwoFactorRequired } from '../factors/requirement.ts';
import { leaveFor } from '../federation/trips.ts';
import type { User } from '../settings/users.ts';
import { LOGIN, ofKind, PASSKEY, RECOVERY_CODES } from '../stores/credentials.ts';
import { audited } from '../stores/events.ts';
import { accountPage } from './account-page.ts';
import { idOfCredential, removeCredential } from './held-credentials.ts';
import { endOneSession } from './revocation.ts';

// The buttons of the account page.

export type AccountAction = 'remove' | 'link' | 'end' | 'revoke';

export async function accountSent(call: Call, session: Session): Promise<Response> {
  const visit = call.env;
  const { form, grants, catalog } = visit;
  const subject = session.user.id;
  const action = (['remove', 'link', 'end', 'revoke'] as const).find((name) => form.has(name));
  const value = typedIn(visit, action ?? '').replaceAll('\0', '');
  if ((action === 'remove' || action === 'link') && !isRecent(visit, session.signIn))
    return call.redirect(pathTo(visit, 'login'), 303);

  const provider = action === 'link' ? catalog.provider(value) : undefined;
  if (provider !== undefined) return leaveFor(call, provider, subject);
  if (action === 'remove') {
    const error = await removeOwnCredential(visit, session.user, value);
    if (error !== undefined) return accountPage(call, session, { error });
  } else if (action === 'end') {
    for (const found of (await grants.page<SessionData>({ id: value, subject, kinds: [SESSION] })).items)
      await endOneSession(visit, found);
    await audited(visit, 'revoked', { subject, detail: 'a session' });
  } else if (action === 'revoke') {
    await grants.remove({ subject, clientId: value });
    await audited(visit, 'revoked', { subject, clientId: value });
  } else throw new OAuthError('invalid_request', 'this form asks for nothing that the page does');
  return call.redirect(pathTo(visit, 'account', { done: action }), 303);
}

async function removeOwnCredential(visit: Visit, user: User, id: string): Promise<string | undefined> {
  const held = await visit.credentials.of(user.id);
  const target = held.find((credential) => idOfCredential(credential) === id);
  if (target === undefined) return undefined;
  const rest = held.filter((credential) => credential !== target);
  if (isSecondFactor(target) && !rest.some(isSecondFactor) && isTwoFactorRequired(visit.catalog, user))
    return 'Your account must have a second factor. Add another before you remove this one.';
  const hasPassword = user.source !== 'database' || user.passwordHash !== undefined;
  if (!hasPassword && ofKind(rest, LOGIN).length + ofKind(rest, PASSKEY).length === 0)
    return 'This is your only way to sign in. Set a password before you remove it.';
  await removeCredential(visit, target);
  await audited(visit, 'credential-removed', { subject: user.id, detail: target.kind });
  return undefined;
}

export function renewCodesPage(call: Call): Response {
  const lead = 'The codes that you have now will stop working.';
  return formPage(call, {
    title: 'Renew your recovery codes',
    lead,
    forms: [{ button: 'Renew' }],
    links: [cancelLink(call.env)],
  });
}

export async function codesRenewed(call: Call, { user }: Session): Promise<Response> {
  if (!(await hasSecondFactor(call.env, user))) return call.redirect(nextPath(call.env), 303);
  await audited(call.env, 'credential-added', { subject: user.id, detail: RECOVERY_CODES.name });
  return recoveryCodesPage(call, await newRecoveryCodes(call.env, user));
}
