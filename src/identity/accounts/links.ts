import { networkOf } from '../../policies/ip-rules/addresses.ts';
import { plural } from '../../text.ts';
import type { Field, Link, Setback } from '../browser/form-page.ts';
import { formPage, typedIn } from '../browser/form-page.ts';
import { stepTo } from '../browser/next.ts';
import { pathTo } from '../browser/pages.ts';
import type { Call, Visit } from '../context.ts';
import { isEmail } from '../messages/mailer.ts';
import { passwordHint } from '../passwords/rules.ts';
import { normaliseUsername } from '../settings/users.ts';
import type { Kind } from '../stores/grants.ts';
import { newHandle } from '../stores/grants.ts';

// What the pages that send a link by mail share.

const MOST_MAILS_AN_HOUR = { network: 20, address: 5 };

export const MAIL_IS_DOWN: Setback = {
  error: 'Mail cannot be sent just now. Nothing was changed; try again soon.',
  status: 503,
};

export function emailField(visit: Visit, value = typedIn(visit, 'email')): Field {
  return { name: 'email', label: 'Email address', type: 'email', autocomplete: 'email', value };
}

export function newPasswordField(visit: Visit, label = 'New password'): Field {
  return { name: 'password', label, type: 'password', autocomplete: 'new-password', hint: passwordHint(visit) };
}

/** It never looks at accounts, so its answer says nothing of them. */
export async function refusalToMail({ attempts, exchange }: Visit, email: string): Promise<Setback | undefined> {
  if (!isEmail(email)) return { error: 'That is not an email address.' };
  const isAllowed =
    (await attempts.admit(`mails from ${networkOf(exchange.caller.address)}`, MOST_MAILS_AN_HOUR.network, 3600)) &&
    (await attempts.admit(`mails to ${normaliseUsername(email)}`, MOST_MAILS_AN_HOUR.address, 3600));
  return isAllowed ? undefined : { error: 'Too many mails were asked for. Try again in an hour.', status: 429 };
}

/** The address comes from the settings, since a request's `Host` is anyone's to choose. */
export async function newLink<Data>(
  { grants, clock, settings }: Visit,
  kind: Kind<Data>,
  page: string,
  data: Data,
  subject?: string,
): Promise<string> {
  const code = newHandle();
  await grants.add(kind, code, { subject, data, expiresAt: clock.now() + settings.accounts.LinkLifetime * 1000 });
  return `${settings.address}/connect/${page}?code=${code}`;
}

export function codeOfLink({ query }: Visit): string {
  return query.get('code') ?? '';
}

export function linkTerms({ settings }: Visit): string {
  const minutes = Math.max(1, Math.round(settings.accounts.LinkLifetime / 60));
  return `The link works once, for ${plural(minutes, 'minute')}. If you did not ask for it, ignore this mail.`;
}

export function checkYourMail(call: Call, lead: string): Response {
  return formPage(call, { title: 'Check your mail', lead, links: [backToSignIn(call.env)] });
}

export function deadLink(call: Call, pageThatSendsOne: string): Response {
  return formPage(call, {
    title: 'This link no longer works',
    error: 'It has expired, or was used already.',
    status: 400,
    choices: [{ label: 'Ask for a new one', href: pathTo(call.env, pageThatSendsOne) }],
  });
}

export function backToSignIn(visit: Visit): Link {
  return { label: 'Back to sign-in', href: stepTo(visit, 'login') };
}
