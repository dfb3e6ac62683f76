import type { Services } from '../context.ts';
import { isSecondFactor } from '../factors/requirement.ts';
import { endOfNumber } from '../factors/text-codes.ts';
import type { Credential } from '../stores/credentials.ts';
import { AUTHENTICATOR, LOGIN, ofKind, PASSKEY, PHONE, RECOVERY_CODES } from '../stores/credentials.ts';
import { digestOf } from '../stores/grants.ts';

// A user's credentials as the account page and the management API both show and remove them.

export function idOfCredential({ kind, name }: Credential): string {
  return digestOf(`${kind}:${name}`);
}

export function labelOfCredential(credential: Credential): string {
  const [[phone], [passkey], [login]] = [
    ofKind([credential], PHONE),
    ofKind([credential], PASSKEY),
    ofKind([credential], LOGIN),
  ];
  if (phone !== undefined) return `Text message to ${endOfNumber(phone.data.number)}`;
  if (passkey !== undefined) return `Passkey: ${passkey.data.label}`;
  if (login !== undefined) return `${login.data.provider}: ${login.data.label}`;
  return credential.kind === AUTHENTICATOR.name ? 'Authenticator app' : 'Recovery codes';
}

/** Recovery codes go with the last factor, or they would come back to life with the next one. */
export async function removeCredential(
  { credentials }: Pick<Services, 'credentials'>,
  credential: Credential,
): Promise<void> {
  await credentials.remove(credential);
  const rest = await credentials.of(credential.userId);
  if (!rest.some(isSecondFactor)) for (const codes of ofKind(rest, RECOVERY_CODES)) await credentials.remove(codes);
}
