import { accountSent, codesRenewed, renewCodesPage } from './accounts/account-actions.ts';
import { accountPage } from './accounts/account-page.ts';
import { confirmEmailPage, emailConfirmed, emailPage, emailSent } from './accounts/change-email.ts';
import { passwordPage, passwordSent } from './accounts/change-password.ts';
import { confirmationSent, confirmPage, registerPage, registrationSent } from './accounts/register.ts';
import { forgotPage, forgotSent, resetPage, resetSent } from './accounts/reset.ts';
import type { Demands } from './browser/gate.ts';
import { requireSession } from './browser/gate.ts';
import type { Session } from './browser/sessions.ts';
import { signInPage, signInSent } from './browser/sign-in.ts';
import type { Call, Services } from './context.ts';
import { addAuthenticatorPage, authenticatorSent } from './factors/add-authenticator.ts';
import { addPasskeyPage, passkeyAdded } from './factors/add-passkey.ts';
import { addPhonePage, phoneSent } from './factors/add-phone.ts';
import { challengeAnswered, challengePage } from './factors/challenge-page.ts';
import { enrolling } from './factors/enrolment.ts';
import { passkeyPage, passkeyUsed } from './factors/use-passkey.ts';
import { linkConfirmed, linkPage } from './federation/arrival.ts';
import { canSendSms } from './messages/sms.ts';

type Page = readonly [
  isOn: boolean,
  get: (call: Call) => Response | Promise<Response>,
  post: (call: Call) => Response | Promise<Response>,
];
type ForUser = (call: Call, session: Session) => Response | Promise<Response>;

/** The pages under `/connect` that are about accounts, by name. Each POST comes from a form of our own. */
export function accountPages(services: Services): Record<string, Page> {
  const { accounts, twoFactor, address } = services.settings;
  const { AllowRegistration, AllowPasswordReset, EnableAccountPage } = accounts;
  const mayChangeEmail = EnableAccountPage && address !== undefined;
  return {
    login: [true, signInPage, signInSent],
    'two-factor': [true, challengePage, challengeAnswered],
    passkey: [twoFactor.Passkeys, (call) => passkeyPage(call), passkeyUsed],
    'add-authenticator': [twoFactor.Authenticator, enrolling(addAuthenticatorPage), enrolling(authenticatorSent)],
    'add-phone': [canSendSms(services), enrolling(addPhonePage), enrolling(phoneSent)],
    'add-passkey': [twoFactor.Passkeys, enrolling(addPasskeyPage), enrolling(passkeyAdded)],
    register: [AllowRegistration, (call) => registerPage(call), registrationSent],
    confirm: [AllowRegistration, (call) => confirmPage(call), confirmationSent],
    forgot: [AllowPasswordReset, (call) => forgotPage(call), forgotSent],
    reset: [AllowPasswordReset, (call) => resetPage(call), resetSent],
    link: [true, justSignedIn(linkPage), justSignedIn(linkConfirmed)],
    account: [EnableAccountPage, signedIn(accountPage), signedIn(accountSent)],
    password: [EnableAccountPage, justSignedIn(passwordPage), justSignedIn(passwordSent)],
    'recovery-codes': [EnableAccountPage, justSignedIn(renewCodesPage), justSignedIn(codesRenewed)],
    email: [mayChangeEmail, justSignedIn(emailPage), justSignedIn(emailSent)],
    'confirm-email': [mayChangeEmail, signedIn(confirmEmailPage), signedIn(emailConfirmed)],
  };
}

function signedIn(handler: ForUser, demands?: Demands): (call: Call) => Promise<Response> {
  return async (call) => {
    const session = await requireSession(call, demands);
    return session instanceof Response ? session : handler(call, session);
  };
}

function justSignedIn(handler: ForUser): (call: Call) => Promise<Response> {
  return signedIn(handler, { isSensitive: true });
}
