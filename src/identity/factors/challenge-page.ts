import type { Claimant } from '../browser/admission.ts';
import { claimantOf, secondFactorPassed } from '../browser/admission.ts';
import type { FormView, Link, Setback } from '../browser/form-page.ts';
import { formPage } from '../browser/form-page.ts';
import { isRecent } from '../browser/gate.ts';
import { nextPath, stepTo } from '../browser/next.ts';
import type { Call } from '../context.ts';
import { OAuthError } from '../errors.ts';
import { canSendSms } from '../messages/sms.ts';
import { AUTHENTICATOR, ofKind, PASSKEY, PHONE } from '../stores/credentials.ts';
import { spendAuthenticatorCode } from './authenticator.ts';
import { CODE_FIELD, judgeCode } from './codes.ts';
import { factorsOnOffer } from './enrolment.ts';
import { spendRecoveryCode } from './recovery-codes.ts';
import { isSecondFactor } from './requirement.ts';
import { endOfNumber, sendTextCode, spendTextCode } from './text-codes.ts';

// `/connect/two-factor`: asks for a second factor, or has the user choose a first one.

type Method = 'otp' | 'sms' | 'passkey' | 'recovery';

const OFFERS: Readonly<Record<Method, string>> = {
  otp: 'Use your authenticator app',
  sms: 'Get a text message',
  passkey: 'Use a passkey',
  recovery: 'Use a recovery code',
};

interface Challenge {
  readonly claimant: Claimant;
  readonly methods: readonly Method[];
  readonly method: Method;
  readonly number: string;
}

export async function challengePage(call: Call): Promise<Response> {
  const challenge = await challengeOf(call);
  return challenge instanceof Response ? challenge : render(call, challenge);
}

export async function challengeAnswered(call: Call): Promise<Response> {
  const visit = call.env;
  const challenge = await challengeOf(call);
  if (challenge instanceof Response) return challenge;
  const { claimant, method, number } = challenge;
  const { user } = claimant;
  if (method === 'sms' && !visit.form.has('code')) {
    const setback = await sendTextCode(visit, claimant, 'sign-in', number);
    return render(call, challenge, setback, setback === undefined);
  }
  const setback = await judgeCode(visit, user, async (code) => {
    if (method === 'sms') return (await spendTextCode(visit, claimant, 'sign-in', code)) === number;
    return (method === 'otp' ? spendAuthenticatorCode : spendRecoveryCode)(visit, user, code);
  });
  if (setback !== undefined) return render(call, challenge, setback, true);
  await secondFactorPassed(call, claimant, method);
  return call.redirect(nextPath(visit), 303);
}

async function challengeOf(call: Call): Promise<Challenge | Response> {
  const visit = call.env;
  const claimant = await claimantOf(call);
  if (claimant === undefined) return call.redirect(stepTo(visit, 'login'), 303);
  const held = await visit.credentials.of(claimant.user.id);
  if (!held.some(isSecondFactor)) return choicePage(call, claimant);

  // A factor whose kind was switched off is not waived: a recovery code, or an administrator, is the way in.
  const [phone] = ofKind(held, PHONE);
  const usable: Record<Method, boolean> = {
    otp: ofKind(held, AUTHENTICATOR).length > 0,
    passkey: ofKind(held, PASSKEY).length > 0 && visit.settings.twoFactor.Passkeys,
    sms: phone !== undefined && canSendSms(visit),
    recovery: true,
  };
  const methods = (Object.keys(usable) as Method[]).filter((name) => usable[name]);
  const method = methods.find((name) => name === visit.query.get('method')) ?? (methods[0] as Method);
  return { claimant, methods, method, number: phone?.data.number ?? '' };
}

function render(call: Call, { methods, method, number }: Challenge, setback: Setback = {}, wasSent = false): Response {
  const visit = call.env;
  const linkTo = (other: Method): Link => ({
    label: OFFERS[other],
    href:
      other === 'passkey' ? stepTo(visit, 'passkey', { second: '1' }) : stepTo(visit, 'two-factor', { method: other }),
  });
  const verify = { button: 'Verify', fields: [CODE_FIELD] };
  const views: Record<Method, Omit<FormView, 'title'>> = {
    otp: { lead: 'Enter the code from your authenticator app.', forms: [verify] },
    sms: wasSent
      ? {
          lead: `Enter the code that went to ${endOfNumber(number)}.`,
          forms: [verify, { button: 'Send another code' }],
        }
      : { lead: `A code will go to ${endOfNumber(number)}.`, forms: [{ button: 'Send a code' }] },
    passkey: { choices: [linkTo('passkey')] },
    recovery: {
      lead: 'Enter one of the recovery codes that you saved.',
      forms: [{ ...verify, fields: [{ name: 'code', label: 'Recovery code', autocomplete: 'off' }] }],
    },
  };
  const others = methods.filter((other) => other !== method).map(linkTo);
  const links = [...others, { label: 'Use another account', href: stepTo(visit, 'login') }];
  return formPage(call, { title: 'Confirm that it is you', ...views[method], ...setback, links });
}

function choicePage(call: Call, { signIn }: Claimant): Response {
  const visit = call.env;
  if (!isRecent(visit, signIn)) return call.redirect(stepTo(visit, 'login'), 303);
  const choices = factorsOnOffer(visit).map(({ page, label }) => ({ label, href: stepTo(visit, page) }));
  if (choices.length === 0)
    throw new OAuthError('access_denied', 'a second factor is required, and this server offers none', { status: 403 });
  return formPage(call, {
    title: 'Add a second factor',
    lead: 'You need one to go on. Choose how to confirm that it is you.',
    choices,
  });
}
