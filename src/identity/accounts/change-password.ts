import type { Field, Setback } from '../browser/form-page.ts';
import { formPage, TOO_MANY } from '../browser/form-page.ts';
import { pathTo } from '../browser/pages.ts';
import type { Session } from '../browser/sessions.ts';
import { startSession } from '../browser/sessions.ts';
import type { Call } from '../context.ts';
import { OAuthError } from '../errors.ts';
import { cancelLink } from '../factors/enrolment.ts';
import { faultOfPassword } from '../passwords/rules.ts';
import type { User } from '../settings/users.ts';
import { audited } from '../stores/events.ts';
import { newPasswordField } from './links.ts';
import { changeAccount } from './revocation.ts';

export function passwordPage(call: Call, { user }: Session, setback?: Setback): Response {
  const visit = call.env;
  requireStored(user);
  const current: Field = {
    name: 'current',
    label: 'Current password',
    type: 'password',
    autocomplete: 'current-password',
  };
  return formPage(call, {
    title: 'Change your password',
    lead: 'This signs you out of all apps and other browsers.',
    forms: [
      {
        button: 'Set password',
        fields: [...(user.passwordHash === undefined ? [] : [current]), newPasswordField(visit)],
      },
    ],
    links: [cancelLink(visit)],
    ...setback,
  });
}

export async function passwordSent(call: Call, session: Session): Promise<Response> {
  const visit = call.env;
  const { form, passwords, exchange, users } = visit;
  const { user, signIn, isRemembered } = session;
  requireStored(user);
  if (user.passwordHash !== undefined) {
    const verdict = await passwords.check(user.username, form.get('current') ?? '', exchange.caller.address);
    if (typeof verdict === 'string')
      return passwordPage(
        call,
        session,
        verdict === 'throttled' ? TOO_MANY : { error: 'The current password is not right.' },
      );
  }
  const password = form.get('password') ?? '';
  const error = await faultOfPassword(visit, password, user.username);
  if (error !== undefined) return passwordPage(call, session, { error });

  const passwordHash = await passwords.hash(password);
  if (await changeAccount(visit, user, { passwordHash })) {
    await audited(visit, 'password-changed', { subject: user.id });
    const changed = await users.active(user.id);
    if (changed?.passwordHash === passwordHash)
      await startSession(call, { signIn: { ...signIn, stamp: changed.stamp }, isRemembered }, undefined);
  }
  return call.redirect(pathTo(visit, 'account', { done: 'password' }), 303);
}

export function requireStored({ source }: User): void {
  if (source !== 'database')
    throw new OAuthError('access_denied', 'this account is kept elsewhere, and cannot be changed here', {
      status: 403,
    });
}
