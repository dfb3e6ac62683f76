import { FailureError } from '../../gateway/failure.ts';
import { joinWords, plural } from '../../text.ts';
import type { Services } from '../context.ts';
import type { AccountSettings } from '../settings/accounts.ts';
import { LONGEST_PASSWORD } from './password-checker.ts';

type Rules = AccountSettings['password'];

function demandsOf(rules: Rules): [wording: string, isMet: (password: string) => boolean][] {
  const { RequiredLength, RequiredUniqueChars } = rules;
  const all: [boolean, string, (password: string) => boolean][] = [
    [true, `at least ${plural(RequiredLength, 'character')}`, (password) => [...password].length >= RequiredLength],
    [
      RequiredUniqueChars > 1,
      `${RequiredUniqueChars} different characters`,
      (password) => new Set(password).size >= RequiredUniqueChars,
    ],
    [rules.RequireUppercase, 'a capital letter', (password) => /\p{Lu}/u.test(password)],
    [rules.RequireLowercase, 'a small letter', (password) => /\p{Ll}/u.test(password)],
    [rules.RequireDigit, 'a digit', (password) => /\d/.test(password)],
    [rules.RequireNonAlphanumeric, 'a symbol', (password) => /[^A-Za-z0-9]/.test(password)],
  ];
  return all.flatMap(([applies, wording, isMet]) => (applies ? [[wording, isMet]] : []));
}

/** Nothing where a plugin has the last word. */
export function passwordHint({ settings, hooks }: Services): string | undefined {
  return hooks.has('passwordFaults')
    ? undefined
    : `Use ${joinWords(
        demandsOf(settings.password).map(([wording]) => wording),
        'and',
      )}.`;
}

/** Why a password may not be set, in sentences for its owner. */
export async function faultOfPassword(
  { settings, hooks }: Pick<Services, 'settings' | 'hooks'>,
  password: string,
  username: string,
): Promise<string | undefined> {
  if (password === '' || password.length > LONGEST_PASSWORD)
    return `A password has 1 to ${LONGEST_PASSWORD} characters.`;
  const unmet = demandsOf(settings.password).flatMap(([wording, isMet]) => (isMet(password) ? [] : wording));
  let faults: readonly string[] = unmet.length === 0 ? [] : [`The password needs ${joinWords(unmet, 'and')}.`];
  for (const judge of hooks.all('passwordFaults')) {
    faults = await judge({ password, username, faults });
    if (!Array.isArray(faults)) throw new FailureError('PLUGIN_FAILED', 'passwordFaults must give a list');
  }
  return faults.length === 0 ? undefined : faults.join(' ');
}
