import type { Values } from '../../config/options/option.ts';
import type { Report } from '../../config/report.ts';
import { quote } from '../../text.ts';
import { type ClaimValues, PROTOCOL_CLAIMS } from './claim-values.ts';
import { named } from './entries.ts';
import { userOptions } from './options.ts';

export interface User {
  readonly source: 'settings' | 'database' | 'plugin';
  readonly id: string;
  readonly username: string;
  readonly isActive: boolean;
  readonly claims: ClaimValues;
  readonly passwordHash: string | undefined;
  /** Only a user from a file can have one. */
  readonly plainPassword?: string | undefined;
  readonly email?: string | undefined;
  readonly isEmailConfirmed?: boolean;
  readonly needsTwoFactor: boolean;
  /** When their sign-ins were last voided. A sign-in holds only while it has the same. */
  readonly stamp: number;
}

const SHORTEST_SAFE_PASSWORD = 8;

/** Argon2, or either form of ASP.NET Identity. */
const PASSWORD_HASH = /^(\$argon2|A[A-Q][A-Za-z0-9+/]{58,}={0,2}$)/;

export function normaliseUsername(username: string): string {
  return username.trim().normalize('NFC').toLowerCase();
}

export function withRoles(claims: ClaimValues, roles: readonly string[]): ClaimValues {
  return roles.length === 0 ? claims : { ...claims, role: [...new Set([...(claims.role ?? []), ...roles])] };
}

export function readUsers(written: readonly Values<typeof userOptions>[], report: Report): User[] {
  const usernames = new Set<string>();
  return named(userOptions, written, 'SubjectId', report).map((user) => {
    const { SubjectId: id, Username: username = '', Password, PasswordHash, Claims = {}, Roles = [] } = user;
    if (username === '') report.error('KEY_MISSING', report.at(user), 'This user has no Username.');
    else if (usernames.has(normaliseUsername(username))) {
      report.error(
        'KEY_REPEATED',
        report.at(user, 'Username'),
        `Two users are called ${quote(username)}; letter case does not count.`,
      );
    }
    usernames.add(normaliseUsername(username));

    if (PasswordHash !== undefined && (Password !== undefined || !PASSWORD_HASH.test(PasswordHash))) {
      const cause = "PasswordHash must be an argon2 hash or one of ASP.NET Identity's, and stand in place of Password.";
      report.error('VALUE_INVALID', report.at(user, 'PasswordHash'), cause);
    } else if (Password === undefined && PasswordHash === undefined && !report.refused(user, 'Password')) {
      report.warn('VALUE_DOUBTFUL', report.at(user), `${quote(username)} has no password, and cannot sign in.`);
    } else if (Password !== undefined && (Password.length < SHORTEST_SAFE_PASSWORD || Password === username)) {
      const remedy = `Use ${SHORTEST_SAFE_PASSWORD} characters or more.`;
      report.warn('SECRET_WEAK', report.at(user, 'Password'), 'This password is easy to guess.', remedy);
    }
    for (const type of Object.keys(Claims).filter((name) => PROTOCOL_CLAIMS.has(name))) {
      report.warn(
        'SETTING_INACTIVE',
        report.at(user, 'Claims'),
        `The claim ${quote(type)} is the server's, so this one is never issued.`,
      );
    }
    return {
      id,
      username,
      isActive: user.IsActive,
      claims: withRoles(Claims, Roles),
      passwordHash: PasswordHash,
      plainPassword: Password,
      source: 'settings',
      needsTwoFactor: user.RequireTwoFactor,
      stamp: 0,
    };
  });
}
