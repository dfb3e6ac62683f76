import { MFA } from '../../gateway/claims.ts';
import type { Services, Visit } from '../context.ts';
import type { Catalog } from '../settings/catalog.ts';
import type { Client } from '../settings/client-options.ts';
import type { User } from '../settings/users.ts';
import type { Credential } from '../stores/credentials.ts';
import { AUTHENTICATOR, PASSKEY, PHONE } from '../stores/credentials.ts';
import type { SignIn } from '../tokens/claims.ts';

export const SINGLE_FACTOR = 'sfa';

export function isSecondFactor({ kind }: Credential): boolean {
  return kind === AUTHENTICATOR.name || kind === PHONE.name || kind === PASSKEY.name;
}

export function usedTwoFactors({ amr }: Pick<SignIn, 'amr'>): boolean {
  return amr.includes(MFA);
}

/** Whether a rule of the user, one of their roles or the client asks for a second factor. */
export function isTwoFactorRequired(catalog: Catalog, user: User, client?: Client): boolean {
  return (
    user.needsTwoFactor ||
    client?.RequireTwoFactor === true ||
    catalog.rolesOf(user).some((role) => role.RequireTwoFactor)
  );
}

export async function hasSecondFactor({ credentials }: Services, user: User): Promise<boolean> {
  return (await credentials.of(user.id)).some(isSecondFactor);
}

/** A user who has added a second factor must always use one, even of a kind that is switched off now. */
export async function needsSecondFactor(visit: Visit, user: User, client?: Client): Promise<boolean> {
  return isTwoFactorRequired(visit.catalog, user, client) || hasSecondFactor(visit, user);
}
