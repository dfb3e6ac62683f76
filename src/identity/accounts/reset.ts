import { messageOf } from '../../text.ts';
import type { Setback } from '../browser/form-page.ts';
import { formPage, typedIn } from '../browser/form-page.ts';
import { pathTo } from '../browser/pages.ts';
import type { Call, Visit } from '../context.ts';
import { faultOfPassword } from '../passwords/rules.ts';
import type { User } from '../settings/users.ts';
import { audited } from '../stores/events.ts';
import type { Kind } from '../stores/grants.ts';
import {
  backToSignIn,
  checkYourMail,
  codeOfLink,
  deadLink,
  emailField,
  linkTerms,
  MAIL_IS_DOWN,
  newLink,
  newPasswordField,
  refusalToMail,
} from './links.ts';
import { changeAccount } from './revocation.ts';

interface Reset {
  readonly subject: string;
  readonly stamp: number;
  readonly email: string;
  readonly next: string | null;
}

const RESET: Kind<Reset> = { name: 'reset' };

export function forgotPage(call: Call, setback?: Setback): Response {
  return formPage(call, {
    title: 'Reset your password',
    lead: 'Enter the address of your account, and we will send you a link.',
    forms: [{ button: 'Send the link', fields: [emailField(call.env)] }],
    links: [backToSignIn(call.env)],
    ...setback,
  });
}

export async function forgotSent(call: Call): Promise<Response> {
  const visit = call.env;
  const email = typedIn(visit, 'email');
  const setback = (await refusalToMail(visit, email)) ?? ((await visit.mailer.isUp()) ? undefined : MAIL_IS_DOWN);
  if (setback !== undefined) return forgotPage(call, setback);
  // After the reply, whose timing would else show whether there is an account.
  setImmediate(() =>
    sendResetLinks(visit, email).catch((error) =>
      visit.log.error({ cause: messageOf(error) }, 'A reset link was not sent'),
    ),
  );
  return checkYourMail(call, `If ${email} is the confirmed address of an account, a link is on its way there.`);
}

async function sendResetLinks(visit: Visit, typed: string): Promise<void> {
  for (const subject of await visit.accounts.withEmail(typed)) {
    const { email, stamp = 0, username = '' } = (await visit.users.active(subject)) ?? {};
    if (email === undefined) continue;
    const link = await newLink(
      visit,
      RESET,
      'reset',
      { subject, stamp, email, next: visit.query.get('next') },
      subject,
    );
    await audited(visit, 'reset-requested', { subject });
    // To the stored address: the typed one may only look like it.
    await visit.mailer.send({
      to: email,
      subject: `Reset your password for ${visit.settings.look.name}`,
      paragraphs: [`Open this link to set a new password for ${username}:`, link, linkTerms(visit)],
    });
  }
}

async function resetOf(visit: Visit): Promise<{ user: User; next: string | null } | undefined> {
  const reset = (await visit.grants.find(RESET, codeOfLink(visit)))?.data;
  const user = reset && (await visit.users.signedIn(reset));
  return user && user.email === reset?.email ? { user, next: reset?.next ?? null } : undefined;
}

export async function resetPage(call: Call, setback?: Setback): Promise<Response> {
  const reset = await resetOf(call.env);
  if (reset === undefined) return deadLink(call, 'forgot');
  const forms = [{ button: 'Set password', fields: [newPasswordField(call.env)] }];
  return formPage(call, { title: 'Set a new password', lead: `For ${reset.user.username}.`, forms, ...setback });
}

/** It signs nobody in, so a mailbox is no way around a second factor. */
export async function resetSent(call: Call): Promise<Response> {
  const visit = call.env;
  const reset = await resetOf(visit);
  if (reset === undefined) return deadLink(call, 'forgot');
  const { user, next } = reset;
  const password = visit.form.get('password') ?? '';
  const error = await faultOfPassword(visit, password, user.username);
  if (error !== undefined) return resetPage(call, { error });
  // The change moves the user's stamp on, which ends this link and every other.
  if (!(await changeAccount(visit, user, { passwordHash: await visit.passwords.hash(password) })))
    return deadLink(call, 'forgot');
  await audited(visit, 'password-changed', { subject: user.id, detail: 'by a reset link' });
  return formPage(call, {
    title: 'Your password is changed',
    lead: 'You are signed out everywhere.',
    choices: [{ label: 'Sign in', href: pathTo(visit, 'login', next === null ? {} : { next }) }],
  });
}
