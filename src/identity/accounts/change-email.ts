import type { Setback } from '../browser/form-page.ts';
import { formPage, typedIn } from '../browser/form-page.ts';
import { pathTo } from '../browser/pages.ts';
import type { Session } from '../browser/sessions.ts';
import type { Call, Visit } from '../context.ts';
import { cancelLink } from '../factors/enrolment.ts';
import type { User } from '../settings/users.ts';
import { normaliseUsername } from '../settings/users.ts';
import { audited } from '../stores/events.ts';
import type { Kind } from '../stores/grants.ts';
import { isAddressTaken } from './address-owners.ts';
import { requireStored } from './change-password.ts';
import { codeOfLink, deadLink, emailField, linkTerms, MAIL_IS_DOWN, newLink, refusalToMail } from './links.ts';
import { changeAccount } from './revocation.ts';

const NEW_ADDRESS: Kind<{ readonly email: string }> = { name: 'new-address' };

export function emailPage(call: Call, { user }: Session, setback?: Setback): Response {
  const visit = call.env;
  requireStored(user);
  return formPage(call, {
    title: 'Your email address',
    lead: 'An address counts once you have opened the link that we send to it.',
    forms: [{ button: 'Send the link', fields: [emailField(visit, typedIn(visit, 'email') || (user.email ?? ''))] }],
    links: [cancelLink(visit)],
    ...setback,
  });
}

export async function emailSent(call: Call, session: Session): Promise<Response> {
  const visit = call.env;
  requireStored(session.user);
  const email = typedIn(visit, 'email');
  const setback = await refusalToMail(visit, email);
  if (setback !== undefined) return emailPage(call, session, setback);
  const link = await newLink(visit, NEW_ADDRESS, 'confirm-email', { email }, session.user.id);
  const letter = {
    to: email,
    subject: `Confirm your address for ${visit.settings.look.name}`,
    paragraphs: ['Open this link to use this address for your account:', link, linkTerms(visit)],
  };
  if (!(await visit.mailer.send(letter))) return emailPage(call, session, MAIL_IS_DOWN);
  return call.redirect(pathTo(visit, 'account', { done: 'mail' }), 303);
}

/** Only the user who asked can confirm, so a stranger's click gives nobody an address. */
async function addressOfLink(visit: Visit, user: User): Promise<string | undefined> {
  const found = await visit.grants.find(NEW_ADDRESS, codeOfLink(visit));
  return found?.subject === user.id ? found.data.email : undefined;
}

export async function confirmEmailPage(call: Call, { user }: Session, setback?: Setback): Promise<Response> {
  const email = await addressOfLink(call.env, user);
  if (email === undefined) return deadLink(call, 'email');
  return formPage(call, {
    title: 'Confirm your address',
    lead: `Use ${email} for ${user.username}?`,
    forms: [{ button: 'Confirm' }],
    ...setback,
  });
}

export async function emailConfirmed(call: Call, session: Session): Promise<Response> {
  const visit = call.env;
  const { user } = session;
  const email = await addressOfLink(visit, user);
  if (email === undefined) return deadLink(call, 'email');
  if (await isAddressTaken(visit, email, user.id))
    return confirmEmailPage(call, session, { error: 'Another account has this address.' });
  if (!(await visit.grants.take(NEW_ADDRESS, codeOfLink(visit)))) return deadLink(call, 'email');

  const earlier = normaliseUsername(user.email ?? '');
  await changeAccount(visit, user, {
    email,
    emailConfirmed: true,
    ...(normaliseUsername(user.username) === earlier && { username: email }),
  });
  await audited(visit, 'email-confirmed', { subject: user.id });
  if (user.email !== undefined && user.isEmailConfirmed && earlier !== normaliseUsername(email)) {
    const subject = `Your address at ${visit.settings.look.name} was changed`;
    await visit.mailer.send({
      to: user.email,
      subject,
      paragraphs: [`It is now ${email}. If you did not change it, tell the site's owner at once.`],
    });
  }
  return call.redirect(pathTo(visit, 'account', { done: 'email' }), 303);
}
