import type { Claimant } from '../browser/admission.ts';
import { claimantOf, secondFactorPassed } from '../browser/admission.ts';
import type { Link } from '../browser/form-page.ts';
import { isRecent } from '../browser/gate.ts';
import { nextPath } from '../browser/next.ts';
import { pathTo } from '../browser/pages.ts';
import type { Call, Services, Visit } from '../context.ts';
import { canSendSms } from '../messages/sms.ts';
import { AUTHENTICATOR, PASSKEY, PHONE, RECOVERY_CODES } from '../stores/credentials.ts';
import { audited } from '../stores/events.ts';
import type { Kind } from '../stores/grants.ts';
import { newRecoveryCodes, recoveryCodesPage } from './recovery-codes.ts';
import { hasSecondFactor, usedTwoFactors } from './requirement.ts';

// Who may add a second factor, and what follows when one is added.

export interface Offer {
  readonly kind: Kind<unknown>;
  readonly page: string;
  readonly label: string;
}

export function factorsOnOffer(services: Services): Offer[] {
  const { Authenticator, Passkeys } = services.settings.twoFactor;
  return [
    Authenticator && { kind: AUTHENTICATOR, page: 'add-authenticator', label: 'Authenticator app' },
    Passkeys && { kind: PASSKEY, page: 'add-passkey', label: 'Passkey' },
    canSendSms(services) && { kind: PHONE, page: 'add-phone', label: 'Text message' },
  ].filter((offer) => offer !== false);
}

/** A password alone may add the first factor, and never one beside it. */
export function enrolling(
  handler: (call: Call, claimant: Claimant) => Promise<Response>,
): (call: Call) => Promise<Response> {
  return async (call) => {
    const visit = call.env;
    const claimant = await claimantOf(call);
    const firstTo = (page: string): Response =>
      call.redirect(pathTo(visit, page, { next: `${call.req.path.slice('/connect/'.length)}?${visit.query}` }), 303);
    if (claimant === undefined || !isRecent(visit, claimant.signIn)) return firstTo('login');
    if (!usedTwoFactors(claimant.signIn) && (await hasSecondFactor(visit, claimant.user))) return firstTo('two-factor');
    return handler(call, claimant);
  };
}

/** Adding a factor has proven it, so the sign-in goes on with it. */
export async function enrolled(
  call: Call,
  claimant: Claimant,
  { name }: Kind<unknown>,
  method: string,
): Promise<Response> {
  const visit = call.env;
  const { user } = claimant;
  await audited(visit, 'credential-added', { subject: user.id, detail: name });
  await secondFactorPassed(call, claimant, method);
  if ((await visit.credentials.find(RECOVERY_CODES, user.id))?.data.digests.length)
    return call.redirect(nextPath(visit), 303);
  return recoveryCodesPage(call, await newRecoveryCodes(visit, user));
}

export function cancelLink(visit: Visit): Link {
  return { label: 'Cancel', href: nextPath(visit) };
}
