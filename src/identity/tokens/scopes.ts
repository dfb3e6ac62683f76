import { quote } from '../../text.ts';
import { wordsIn } from '../context.ts';
import { OAuthError } from '../errors.ts';
import type { KnownScope } from '../settings/catalog.ts';

/** The scopes that a request asks for, all of which must be `allowed`. None means all that are. */
export function requestedScopes(written: string | undefined, allowed: readonly KnownScope[]): string[] {
  const names = allowed.map(({ Name }) => Name);
  const asked = wordsIn(written);
  const refused = asked.find((name) => !names.includes(name));
  if (refused !== undefined)
    throw new OAuthError('invalid_scope', `the scope ${quote(refused)} is unknown, or not allowed here`);
  if (names.length === 0) throw new OAuthError('invalid_scope', 'the client has no scope for this grant');
  return (asked.length > 0 ? asked : names).sort();
}

/** What is left of earlier scopes, now that the client's settings may have changed. */
export function stillAllowed(granted: readonly string[], allowed: readonly KnownScope[]): string[] {
  const left = granted.filter((name) => allowed.some(({ Name }) => Name === name));
  if (left.length === 0) throw new OAuthError('invalid_grant', 'the client has lost all the scopes of this grant');
  return left;
}
