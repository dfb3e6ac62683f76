import type { Field, Setback } from '../browser/form-page.ts';
import { TOO_MANY, typedIn } from '../browser/form-page.ts';
import type { Visit } from '../context.ts';
import type { User } from '../settings/users.ts';
import { audited } from '../stores/events.ts';

export const CODE_FIELD: Field = { name: 'code', label: 'Code', autocomplete: 'one-time-code', isNumeric: true };

/** Judges the form's code. Guesses are counted by user, whatever the method, and a right password clears nothing. */
export async function judgeCode(
  visit: Visit,
  user: User,
  isRight: (code: string) => Promise<boolean>,
): Promise<Setback | undefined> {
  const { MaxFailedAccessAttempts, DefaultLockoutTimeSpan } = visit.settings.lockout;
  const key = `codes of ${user.id}`;
  if (!(await visit.attempts.admit(key, MaxFailedAccessAttempts, DefaultLockoutTimeSpan))) return TOO_MANY;
  if (await isRight(typedIn(visit, 'code').normalize('NFKC').replace(/[\s-]/g, ''))) {
    await visit.attempts.refund(key);
    return undefined;
  }
  await audited(visit, 'sign-in-refused', { subject: user.id, detail: 'wrong code' });
  return { error: 'That code is not right, or was used already.' };
}
