import { randomInt } from 'node:crypto';
import { networkOf } from '../../policies/ip-rules/addresses.ts';
import type { Claimant } from '../browser/admission.ts';
import type { Setback } from '../browser/form-page.ts';
import { TOO_MANY } from '../browser/form-page.ts';
import type { Services, Visit } from '../context.ts';
import { sendSms } from '../messages/sms.ts';
import type { Kind } from '../stores/grants.ts';
import { digestOf } from '../stores/grants.ts';

const TEXT_CODE: Kind<{ readonly digest: string; readonly number: string }> = { name: 'text-code' };
const CODE_SECONDS = 300;
const MOST_TEXTS = { user: 5, number: 5, network: 20 };

/** A code counts only in the browser that asked for it, and for what it was asked for. */
type Purpose = 'sign-in' | 'enrol';

export function isTextable({ settings }: Services, number: string): boolean {
  const prefixes = settings.twoFactor.Sms?.AllowedPrefixes ?? [''];
  return /^\+[1-9]\d{6,14}$/.test(number) && prefixes.some((prefix) => number.startsWith(prefix));
}

export function endOfNumber(number: string): string {
  return `the number ending in ${number.slice(-3)}`;
}

/** Texts cost money, so they are counted by user, by number and by network. */
export async function sendTextCode(
  visit: Visit,
  { user, handle }: Claimant,
  purpose: Purpose,
  number: string,
): Promise<Setback | undefined> {
  const { attempts, grants, clock, exchange } = visit;
  const isAllowed =
    (await attempts.admit(`texts for ${user.id}`, MOST_TEXTS.user, 900)) &&
    (await attempts.admit(`texts from ${networkOf(exchange.caller.address)}`, MOST_TEXTS.network, 3600)) &&
    (await attempts.admit(`texts to ${number} to ${purpose}`, MOST_TEXTS.number, 900));
  if (!isAllowed) return TOO_MANY;

  const code = String(randomInt(1_000_000)).padStart(6, '0');
  if (!(await sendSms(visit, number, code)))
    return { error: 'The text message could not be sent. Try again soon.', status: 503 };
  await grants.take(TEXT_CODE, purpose + handle);
  const data = { digest: digestOf(handle + code), number };
  await grants.add(TEXT_CODE, purpose + handle, {
    subject: user.id,
    data,
    expiresAt: clock.now() + CODE_SECONDS * 1000,
  });
  return undefined;
}

/** The number that the code went to. */
export async function spendTextCode(
  { grants }: Visit,
  { handle }: Claimant,
  purpose: Purpose,
  code: string,
): Promise<string | undefined> {
  const digest = digestOf(handle + code);
  if ((await grants.find(TEXT_CODE, purpose + handle))?.data.digest !== digest) return undefined;
  const taken = await grants.take(TEXT_CODE, purpose + handle);
  return taken?.digest === digest ? taken.number : undefined;
}
