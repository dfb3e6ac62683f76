import type { Payload } from '../../policies/authenticate/scheme.ts';
import { quote } from '../../text.ts';
import { digestOfRecoveryCode } from '../factors/recovery-codes.ts';
import { isName } from '../management/users.ts';
import { isKnownHash } from '../passwords/hashes.ts';
import { LONGEST_USERNAME } from '../passwords/password-checker.ts';
import { normaliseUsername } from '../settings/users.ts';
import type { AccountFields } from '../stores/accounts.ts';
import { AUTHENTICATOR, LOGIN, loginName, PHONE, RECOVERY_CODES } from '../stores/credentials.ts';
import { type Drafts, shortTypeIn } from './catalog-tables.ts';
import { BadRow, type Exported, type Row } from './exported.ts';

export interface ImportedUser {
  readonly row: Row;
  readonly id: string;
  readonly fields: AccountFields & { readonly username: string; readonly roles: readonly string[] };
  readonly lockedUntil: number;
  readonly credentials: readonly { readonly kind: string; readonly name: string; readonly data: Payload }[];
}

/** What the other tables say of a user. It is all that stays in memory, so it is kept small. */
type Fact = readonly [
  kind: 'role' | 'claim' | 'login' | 'AuthenticatorKey' | 'RecoveryCodes',
  first: string,
  second: string,
  place: string,
];

const USER_COLUMNS =
  'Id UserName NormalizedUserName Email NormalizedEmail EmailConfirmed PasswordHash SecurityStamp ConcurrencyStamp PhoneNumber PhoneNumberConfirmed TwoFactorEnabled LockoutEnd LockoutEnabled AccessFailedCount'.split(
    ' ',
  );
const UPPERCASE_GUID = /^(?=.*[A-F])[\dA-F]{8}(-[\dA-F]{4}){3}-[\dA-F]{12}$/;

/** Reads ASP.NET Identity's users one at a time. */
export async function eachUser(
  exported: Exported,
  roles: Drafts,
  lowercaseIds: boolean,
  use: (user: ImportedUser) => Promise<void>,
): Promise<void> {
  const facts = await readFacts(exported, roles);
  const [ids, names] = [new Set<string>(), new Set<string>()];
  let hasWarned = lowercaseIds;
  await exported.each('AspNetUsers', { key: 'UserName', columns: USER_COLUMNS }, (row) => {
    const written = row.digits('Id') ?? row.required('Id');
    const key = written.toLowerCase();
    const own: Fact[] = JSON.parse(`[${facts.get(key) ?? ''}]`);
    facts.delete(key);
    if (ids.size === ids.add(key).size) throw new BadRow('an earlier row has this Id');
    const username = row.required('UserName');
    if (!isName(written) || !isName(username, LONGEST_USERNAME))
      throw new BadRow('Id or UserName is too long, or holds a control character');
    if (names.size === names.add(normaliseUsername(username)).size)
      throw new BadRow(`an earlier row is called ${quote(username)} too`);
    if (!hasWarned && UPPERCASE_GUID.test(written)) {
      hasWarned = true;
      row.warn(
        'Id is kept in capitals; if its column is a uniqueidentifier, tokens had it in small letters, so add --lowercase-ids',
      );
    }
    return use(userIn(row, lowercaseIds ? key : written, username, own));
  });
  for (const [id, orphans] of facts)
    for (const [, , , place] of JSON.parse(`[${orphans}]`) as Fact[])
      exported.listener.onFinding('error', `${place}: UserId ${quote(id)} is not an Id in AspNetUsers.`);
}

async function readFacts(exported: Exported, roles: Drafts): Promise<Map<string, string>> {
  const facts = new Map<string, string>();
  const logins = new Set<string>();
  function add(row: Row, kind: Fact[0], first: string, second = ''): void {
    const id = row.required('UserId').toLowerCase();
    const [earlier, fact] = [facts.get(id), JSON.stringify([kind, first, second, row.place])];
    facts.set(id, earlier === undefined ? fact : [earlier, fact].join());
  }
  await exported.each('AspNetUserRoles', { key: 'UserId', columns: ['UserId', 'RoleId'] }, (row) => {
    const role = roles.ownerOf(row, ['RoleId']);
    if (role !== undefined) add(row, 'role', role.name);
  });
  await exported.each(
    'AspNetUserClaims',
    { key: 'UserId', columns: ['Id', 'UserId', 'ClaimType', 'ClaimValue'] },
    (row) => {
      const type = shortTypeIn(row);
      if (type === 'role') add(row, 'role', row.required('ClaimValue'));
      else if (type !== undefined) add(row, 'claim', type, row.text('ClaimValue'));
    },
  );
  await exported.each(
    'AspNetUserLogins',
    { key: 'UserId', columns: ['LoginProvider', 'ProviderKey', 'ProviderDisplayName', 'UserId'] },
    (row) => {
      const provider = row.required('LoginProvider');
      const name = loginName(provider, row.digits('ProviderKey') ?? row.required('ProviderKey'));
      if (logins.size === logins.add(name).size)
        throw new BadRow('an earlier row has this LoginProvider and ProviderKey');
      add(row, 'login', provider, name);
    },
  );
  await exported.each(
    'AspNetUserTokens',
    { key: 'UserId', columns: ['UserId', 'LoginProvider', 'Name', 'Value'] },
    (row) => {
      const [name, value] = [row.required('Name'), row.text('Value')];
      if (value === undefined || (name !== 'AuthenticatorKey' && name !== 'RecoveryCodes')) return;
      if (name === 'AuthenticatorKey' && !/^[A-Z2-7]{16,}=*$/i.test(value))
        throw new BadRow('the authenticator key is not base32; one that is encrypted must be decrypted first');
      add(row, name, value);
    },
  );
  return facts;
}

function userIn(row: Row, id: string, username: string, facts: readonly Fact[]): ImportedUser {
  const of = (wanted: Fact[0]): Fact[] => facts.filter(([kind]) => kind === wanted);
  const passwordHash = row.text('PasswordHash') ?? null;
  if (passwordHash !== null && !isKnownHash(passwordHash))
    throw new BadRow("PasswordHash is not one of ASP.NET Identity's, or is cut short");
  const claims = new Map<string, string[]>();
  for (const [, type, value] of of('claim')) claims.set(type, [...(claims.get(type) ?? []), value]);
  const [email = null, phoneNumber = null] = [row.text('Email'), row.digits('PhoneNumber')];
  const phoneNumberConfirmed = row.flag('PhoneNumberConfirmed') ?? false;
  const usesTwoFactors = row.flag('TwoFactorEnabled') ?? of('AuthenticatorKey').length > 0;
  const number = phoneNumberConfirmed ? phoneNumber?.replace(/[\s().-]/g, '') : undefined;
  // ASP.NET Identity stores a key as soon as its page is opened, so one counts only once it is switched on.
  const factors = !usesTwoFactors
    ? []
    : [
        ...of('AuthenticatorKey').map(([, key]) => ({
          kind: AUTHENTICATOR.name,
          name: id,
          data: { key: key.toUpperCase(), step: 0 },
        })),
        ...(number?.startsWith('+') ? [{ kind: PHONE.name, name: id, data: { number } }] : []),
      ];
  if (usesTwoFactors && factors.length === 0)
    row.warn(
      'TwoFactorEnabled is set without an authenticator key or an international number, so the user must add a factor at the next sign-in',
    );
  const codes = factors.length === 0 ? [] : of('RecoveryCodes').map(([, list]) => list.split(';').filter(Boolean));
  const lockoutEnd = row.date('LockoutEnd', Math.max) ?? row.date('LockoutEndDateUtc', Math.max) ?? 0;
  return {
    row,
    id,
    fields: {
      username,
      passwordHash,
      email,
      emailConfirmed: row.flag('EmailConfirmed') ?? false,
      phoneNumber,
      phoneNumberConfirmed,
      requireTwoFactor: usesTwoFactors && factors.length === 0,
      claims: Object.fromEntries(claims),
      roles: [...new Set(of('role').map(([, name]) => name))],
    },
    lockedUntil: row.flag('LockoutEnabled') === false ? 0 : Math.max(0, lockoutEnd),
    credentials: [
      ...factors,
      ...codes.map((list) => ({
        kind: RECOVERY_CODES.name,
        name: id,
        data: { digests: list.map((code) => digestOfRecoveryCode(id, code)) },
      })),
      ...of('login').map(([, provider, name]) => ({
        kind: LOGIN.name,
        name,
        data: { provider, label: email ?? username, claims: {} },
      })),
    ],
  };
}
