import type { Claims, ClaimType } from '../../gateway/claims.ts';
import { quote } from '../../text.ts';

/** Points out a value that misses only by letter case, which is easy to stare past. */
export function caseHint(wanted: readonly string[], held: Iterable<string>): string {
  for (const value of held) {
    const twin = wanted.find((other) => other !== value && other.toLowerCase() === value.toLowerCase());
    if (twin !== undefined) return `; ${quote(value)} differs from ${quote(twin)} only in letter case`;
  }
  return '';
}

export function describeAbsence(type: ClaimType, claims: Claims | undefined): string {
  if (claims === undefined) return `the claim ${quote(type[0])} is needed, and the caller is anonymous`;
  return `the token has no claim ${quote(type[0])}${caseHint(type, claims.byType.keys())}`;
}
