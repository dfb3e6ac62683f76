import { networkOf } from '../../policies/ip-rules/addresses.ts';
import { StorageUnavailable } from '../../storage/database.ts';
import { csrfToken } from '../browser/csrf.ts';
import type { FormView, PageForm } from '../browser/form-page.ts';
import { formPage, TOO_MANY } from '../browser/form-page.ts';
import type { Call, Visit } from '../context.ts';
import type { Kind } from '../stores/grants.ts';

// What adding a passkey and using one share.

const CHALLENGE: Kind<true> = { name: 'passkey-challenge' };
const CHALLENGE_SECONDS = 300;
const MOST_CHALLENGES_A_MINUTE = 60;

/** It gives the options to the browser, and puts the answer into the form. */
const CEREMONY = `const options = JSON.parse(document.currentScript.dataset.to);
const form = document.querySelector('form');
const bytes = (text) => Uint8Array.from(atob(text.replace(/-/g, '+').replace(/_/g, '/')), (letter) => letter.charCodeAt(0));
const text = (buffer) => buffer && btoa(String.fromCharCode(...new Uint8Array(buffer))).replace(/\\+/g, '-').replace(/\\//g, '_').replace(/=/g, '');
const keys = (list) => list?.map((key) => ({ ...key, id: bytes(key.id) }));
form.addEventListener('submit', async (event) => {
  event.preventDefault();
  const { user, challenge, allowCredentials, excludeCredentials } = options;
  const publicKey = { ...options, challenge: bytes(challenge), user: user && { ...user, id: bytes(user.id) },
    allowCredentials: keys(allowCredentials), excludeCredentials: keys(excludeCredentials) };
  try {
    const { id, type, response } = await navigator.credentials[user ? 'create' : 'get']({ publicKey });
    const parts = ['clientDataJSON', 'attestationObject', 'authenticatorData', 'signature', 'userHandle'].map((name) => [name, text(response[name])]);
    form.elements.answer.value = JSON.stringify({ id, rawId: id, type, clientExtensionResults: {},
      response: { ...Object.fromEntries(parts), transports: response.getTransports?.() } });
  } catch {}
  form.submit();
});`;

export const loadWebAuthn = (): Promise<typeof import('@simplewebauthn/server')> => import('@simplewebauthn/server');

/** A passkey belongs to the configured address, whatever host a request names. */
export function relyingParty({ settings }: Visit): { rpID: string; origin: string } {
  const { hostname, origin } = new URL(settings.address as string);
  return { rpID: hostname, origin };
}

/** `purpose` must be the same when the answer comes. */
export async function ceremonyPage(
  call: Call,
  purpose: string,
  options: { readonly challenge: string },
  form: PageForm,
  view: FormView,
): Promise<Response> {
  const { attempts, grants, clock, exchange } = call.env;
  if (
    !(await attempts.admit(
      `passkey challenges from ${networkOf(exchange.caller.address)}`,
      MOST_CHALLENGES_A_MINUTE,
      60,
    ))
  )
    return formPage(call, { ...view, ...TOO_MANY });
  await grants.add(CHALLENGE, handleOf(call, purpose, options.challenge), {
    data: true,
    expiresAt: clock.now() + CHALLENGE_SECONDS * 1000,
  });
  return formPage(call, {
    ...view,
    forms: [{ ...form, hidden: { answer: '' } }],
    script: { text: CEREMONY, to: JSON.stringify(options) },
  });
}

/** What the library checks an answer against. A challenge works once, in the browser that it was made for. */
export function expectations(
  call: Call,
  purpose: string,
): { expectedChallenge: (challenge: string) => Promise<boolean>; expectedOrigin: string; expectedRPID: string } {
  const { rpID, origin } = relyingParty(call.env);
  return {
    expectedChallenge: async (challenge) =>
      (await call.env.grants.take(CHALLENGE, handleOf(call, purpose, challenge))) === true,
    expectedOrigin: origin,
    expectedRPID: rpID,
  };
}

/** Any fault in an answer is a refusal, and only a failed store is more. */
export async function unlessRefused<Result>(check: () => Promise<Result>): Promise<Result | undefined> {
  try {
    return await check();
  } catch (error) {
    if (error instanceof StorageUnavailable) throw error;
    return undefined;
  }
}

/** RFC 8176: a key that can be copied to other devices is a software key. */
export function methodOf(deviceType: string): string {
  return deviceType === 'multiDevice' ? 'swk' : 'hwk';
}

function handleOf(call: Call, purpose: string, challenge: string): string {
  return JSON.stringify([csrfToken(call), purpose, challenge]);
}
