import { MFA } from '../../gateway/claims.ts';
import type { Claimant } from '../browser/admission.ts';
import { claimantOf, firstFactorPassed, secondFactorPassed } from '../browser/admission.ts';
import type { Setback } from '../browser/form-page.ts';
import { typedIn } from '../browser/form-page.ts';
import { nextPath, stepTo } from '../browser/next.ts';
import type { Call } from '../context.ts';
import { ofKind, PASSKEY } from '../stores/credentials.ts';
import { audited } from '../stores/events.ts';
import { ceremonyPage, expectations, loadWebAuthn, methodOf, relyingParty, unlessRefused } from './passkey-ceremony.ts';

// `/connect/passkey`: a passkey as the second factor, or alone. Alone, the device must have checked a PIN or a finger.

function secondTo(call: Call): Promise<Claimant | undefined> | undefined {
  return call.env.query.has('second') ? claimantOf(call) : undefined;
}

export async function passkeyPage(call: Call, setback?: Setback): Promise<Response> {
  const visit = call.env;
  const claimant = await secondTo(call);
  const held = claimant === undefined ? [] : ofKind(await visit.credentials.of(claimant.user.id), PASSKEY);
  const options = await (await loadWebAuthn()).generateAuthenticationOptions({
    rpID: relyingParty(visit).rpID,
    allowCredentials: held.map(({ name, data }) => ({ id: name, transports: data.transports as [] })),
    userVerification: claimant === undefined ? 'required' : 'discouraged',
  });
  const links = [{ label: 'Use another way', href: stepTo(visit, claimant === undefined ? 'login' : 'two-factor') }];
  return ceremonyPage(
    call,
    'sign in',
    options,
    { button: 'Use a passkey' },
    { title: 'Sign in with a passkey', links, ...setback },
  );
}

export async function passkeyUsed(call: Call): Promise<Response> {
  const visit = call.env;
  const claimant = await secondTo(call);
  const proof = await unlessRefused(() => verify(call, claimant));
  const user = proof && (await visit.users.active(proof.userId));
  if (proof === undefined || user === undefined) {
    await audited(visit, 'sign-in-refused', { subject: proof?.userId ?? claimant?.user.id, detail: 'passkey' });
    return passkeyPage(call, { error: 'That passkey was not accepted.' });
  }
  if (claimant === undefined) return firstFactorPassed(call, user, { amr: [proof.method, MFA] });
  await secondFactorPassed(call, claimant, proof.method);
  return call.redirect(nextPath(visit), 303);
}

async function verify(
  call: Call,
  claimant: Claimant | undefined,
): Promise<{ userId: string; method: string } | undefined> {
  const { credentials } = call.env;
  const response = JSON.parse(typedIn(call.env, 'answer'));
  const held = await credentials.find(PASSKEY, String(response.id));
  if (held === undefined || (claimant !== undefined && held.userId !== claimant.user.id)) return undefined;
  const { verified, authenticationInfo: used } = await (await loadWebAuthn()).verifyAuthenticationResponse({
    response,
    ...expectations(call, 'sign in'),
    credential: {
      id: held.name,
      publicKey: new Uint8Array(Buffer.from(held.data.publicKey, 'base64url')),
      counter: held.data.counter,
    },
    requireUserVerification: claimant === undefined,
  });
  const isAccepted = verified && (await credentials.replace(held, { ...held.data, counter: used.newCounter }));
  return isAccepted ? { userId: held.userId, method: methodOf(used.credentialDeviceType) } : undefined;
}
