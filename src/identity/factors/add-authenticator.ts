import type { Claimant } from '../browser/admission.ts';
import type { Setback } from '../browser/form-page.ts';
import { formPage, typedIn } from '../browser/form-page.ts';
import type { Call } from '../context.ts';
import { AUTHENTICATOR } from '../stores/credentials.ts';
import { newAuthenticatorKey, pictureOfKey, stepOfCode } from './authenticator.ts';
import { CODE_FIELD, judgeCode } from './codes.ts';
import { cancelLink, enrolled } from './enrolment.ts';

export async function addAuthenticatorPage(call: Call, claimant: Claimant): Promise<Response> {
  return render(call, claimant, await newAuthenticatorKey());
}

/** The key comes back with the form, so nothing is stored until an app has shown that it holds it. */
export async function authenticatorSent(call: Call, claimant: Claimant): Promise<Response> {
  const visit = call.env;
  const { credentials, vault, clock } = visit;
  const { user } = claimant;
  const key = typedIn(visit, 'key');
  if (!/^[A-Z2-7]{32}$/.test(key)) return addAuthenticatorPage(call, claimant);
  const setback = await judgeCode(visit, user, async (code) => {
    const step = await stepOfCode(key, code, clock.now());
    return step !== undefined && credentials.put(AUTHENTICATOR, user.id, user.id, { key: await vault.seal(key), step });
  });
  return setback === undefined ? enrolled(call, claimant, AUTHENTICATOR, 'otp') : render(call, claimant, key, setback);
}

async function render(call: Call, { user }: Claimant, key: string, setback?: Setback): Promise<Response> {
  return formPage(call, {
    title: 'Add an authenticator app',
    lead: 'Scan this with the app, or type the key into it. Then enter the code that it shows.',
    image: {
      src: await pictureOfKey(key, call.env.settings.look.name, user.username),
      alt: 'QR code of the key below',
    },
    codes: [key.replace(/.{4}(?!$)/g, '$& ')],
    forms: [{ button: 'Add', fields: [CODE_FIELD], hidden: { key } }],
    links: [cancelLink(call.env)],
    ...setback,
  });
}
