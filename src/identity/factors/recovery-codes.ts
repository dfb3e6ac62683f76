import { randomInt } from 'node:crypto';
import { formPage } from '../browser/form-page.ts';
import { nextPath } from '../browser/next.ts';
import type { Call, Services } from '../context.ts';
import type { User } from '../settings/users.ts';
import { RECOVERY_CODES } from '../stores/credentials.ts';
import { digestOf } from '../stores/grants.ts';

const COUNT = 10;
/** No letters that look like digits. Sixteen of these are 78 bits, so a plain digest keeps them safe. */
const ALPHABET = '23456789ABCDEFGHJKMNPQRSTVWXYZ';

export function digestOfRecoveryCode(userId: string, code: string): string {
  return digestOf(`${userId}:${code.replace(/[\s-]/g, '').toUpperCase()}`);
}

/** They replace the earlier ones, and can be shown only now. */
export async function newRecoveryCodes({ credentials }: Services, user: User): Promise<string[]> {
  const group = (): string => Array.from({ length: 4 }, () => ALPHABET[randomInt(ALPHABET.length)]).join('');
  const codes = Array.from({ length: COUNT }, () => Array.from({ length: 4 }, group).join('-'));
  await credentials.put(RECOVERY_CODES, user.id, user.id, {
    digests: codes.map((code) => digestOfRecoveryCode(user.id, code)),
  });
  return codes;
}

export async function spendRecoveryCode({ credentials }: Services, user: User, code: string): Promise<boolean> {
  const found = await credentials.find(RECOVERY_CODES, user.id);
  const digest = digestOfRecoveryCode(user.id, code);
  if (!found?.data.digests.includes(digest)) return false;
  return credentials.replace(found, { digests: found.data.digests.filter((other) => other !== digest) });
}

export function recoveryCodesPage(call: Call, codes: readonly string[]): Response {
  return formPage(call, {
    title: 'Save your recovery codes',
    lead: 'Each one signs you in once if you lose your second factor. They are shown only now.',
    codes,
    choices: [{ href: nextPath(call.env), label: 'I have saved them' }],
  });
}
