import type { RegistrationResponseJSON } from '@simplewebauthn/server';
import { printable } from '../../text.ts';
import type { Claimant } from '../browser/admission.ts';
import type { Setback } from '../browser/form-page.ts';
import { formPage, typedIn } from '../browser/form-page.ts';
import type { Call } from '../context.ts';
import { ofKind, PASSKEY } from '../stores/credentials.ts';
import { digestOf } from '../stores/grants.ts';
import { cancelLink, enrolled } from './enrolment.ts';
import { ceremonyPage, expectations, loadWebAuthn, methodOf, relyingParty, unlessRefused } from './passkey-ceremony.ts';

const MOST_PASSKEYS = 20;
const LONGEST_ID = 1400;

export async function addPasskeyPage(call: Call, { user }: Claimant, setback?: Setback): Promise<Response> {
  const visit = call.env;
  const held = ofKind(await visit.credentials.of(user.id), PASSKEY);
  const view = { title: 'Add a passkey', links: [cancelLink(visit)] };
  if (held.length >= MOST_PASSKEYS)
    return formPage(call, { ...view, error: `An account has at most ${MOST_PASSKEYS} passkeys.` });
  const options = await (await loadWebAuthn()).generateRegistrationOptions({
    rpName: visit.settings.look.name,
    rpID: relyingParty(visit).rpID,
    userID: new Uint8Array(Buffer.from(digestOf(user.id), 'base64url')),
    userName: user.username,
    excludeCredentials: held.map(({ name }) => ({ id: name })),
    authenticatorSelection: { residentKey: 'preferred', userVerification: 'preferred' },
  });
  const field = {
    name: 'label',
    label: 'A name for it',
    autocomplete: 'off',
    value: typedIn(visit, 'label') || 'My passkey',
  };
  const lead = 'Your device will ask for its fingerprint, face or PIN, or for a security key.';
  return ceremonyPage(
    call,
    `add for ${user.id}`,
    options,
    { button: 'Add', fields: [field] },
    { ...view, lead, ...setback },
  );
}

export async function passkeyAdded(call: Call, claimant: Claimant): Promise<Response> {
  const visit = call.env;
  const { user } = claimant;
  const { verifyRegistrationResponse } = await loadWebAuthn();
  const { registrationInfo: made } =
    (await unlessRefused(async () =>
      verifyRegistrationResponse({
        response: await withoutAttestation(JSON.parse(typedIn(visit, 'answer'))),
        ...expectations(call, `add for ${user.id}`),
        requireUserVerification: false,
      }),
    )) ?? {};
  const hasRoom = ofKind(await visit.credentials.of(user.id), PASSKEY).length < MOST_PASSKEYS;
  if (made !== undefined && hasRoom && made.credential.id.length <= LONGEST_ID) {
    const { id, publicKey, counter } = made.credential;
    const label = printable(typedIn(visit, 'label').slice(0, 64)) || 'Passkey';
    const transports = [made.credential.transports ?? []]
      .flat()
      .filter((name) => /^[a-z-]{1,16}$/.test(name))
      .slice(0, 8);
    const data = { label, publicKey: Buffer.from(publicKey).toString('base64url'), counter, transports };
    if (await visit.credentials.put(PASSKEY, id, user.id, data))
      return enrolled(call, claimant, PASSKEY, methodOf(made.credentialDeviceType));
  }
  return addPasskeyPage(call, claimant, { error: 'No passkey was added. It may be here already.' });
}

/** We ask for none. The library would check one that came anyway, and fetch the addresses in its certificates. */
async function withoutAttestation(answer: RegistrationResponseJSON): Promise<RegistrationResponseJSON> {
  const { decodeAttestationObject, isoCBOR } = await import('@simplewebauthn/server/helpers');
  const sent = decodeAttestationObject(new Uint8Array(Buffer.from(answer.response.attestationObject, 'base64url')));
  const bare = isoCBOR.encode(
    new Map<string, never>([
      ['fmt', 'none'],
      ['attStmt', new Map()],
      ['authData', sent.get('authData')],
    ] as never),
  );
  return { ...answer, response: { ...answer.response, attestationObject: Buffer.from(bare).toString('base64url') } };
}
