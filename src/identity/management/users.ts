import { parseObject, parseObjectKeepingDigits } from '../../json.ts';
import type { Payload } from '../../policies/authenticate/scheme.ts';
import { quote } from '../../text.ts';
import { changeAccount, endSignIns } from '../accounts/revocation.ts';
import type { Services } from '../context.ts';
import { isEmail } from '../messages/mailer.ts';
import { LONGEST_USERNAME } from '../passwords/password-checker.ts';
import { faultOfPassword } from '../passwords/rules.ts';
import { PROTOCOL_CLAIMS } from '../settings/claim-values.ts';
import type { User } from '../settings/users.ts';
import { normaliseUsername } from '../settings/users.ts';
import type { AccountFields, AccountRow } from '../stores/accounts.ts';
import type { Page, Paging } from '../stores/paging.ts';
import type { Author } from './refusal.ts';
import { Refusal, withKnownKeys } from './refusal.ts';

export type UserView = AccountFields & { readonly id: string; readonly source: User['source'] };

const LONGEST_NAME = 256;
const MOST_ROLES = 200;
const LARGEST_CLAIMS = 32 * 1024;

export const isName = (value: unknown, longest = LONGEST_NAME): value is string =>
  typeof value === 'string' && value.trim() !== '' && value.length <= longest && !/\p{Control}/u.test(value);

type Rule = readonly [wording: string, isMet: (value: unknown) => boolean];
const FLAG: Rule = ['true or false', (value) => typeof value === 'boolean'];
const RULES: Readonly<Record<string, Rule>> = {
  username: [`text of 1 to ${LONGEST_USERNAME} characters`, (value) => isName(value, LONGEST_USERNAME)],
  password: ['text, or null for none', (value) => value === null || typeof value === 'string'],
  email: ['an email address, or null', (value) => value === null || (typeof value === 'string' && isEmail(value))],
  emailConfirmed: FLAG,
  phoneNumber: ['text, or null', (value) => value === null || isName(value)],
  phoneNumberConfirmed: FLAG,
  isActive: FLAG,
  requireTwoFactor: FLAG,
  roles: [
    `a list of up to ${MOST_ROLES} names`,
    (value) => Array.isArray(value) && value.length <= MOST_ROLES && value.every((role) => isName(role)),
  ],
  claims: [
    `an object of up to ${LARGEST_CLAIMS} characters, without \`role\` or the server's own claims, such as \`sub\``,
    (value) => {
      const json = JSON.stringify(value);
      const types = json.length <= LARGEST_CLAIMS && parseObject(json) && Object.keys(value as object);
      return Boolean(types && !types.some((type) => PROTOCOL_CLAIMS.has(type) || type === 'role'));
    },
  ],
};
/** What a read gives beside the fields, so that it can be sent back. */
const READ_ONLY = ['id', 'source', 'hasPassword', 'lockedUntil'];

/** Those of the settings files come first. */
export async function listUsers(
  { settings, accounts }: Services,
  paging: Paging,
  filter: { id?: string; role?: string },
): Promise<Page<UserView>> {
  const { search, offset, limit } = paging;
  const fixed = settings.users.filter(
    ({ id, username, claims }) =>
      (id === search || normaliseUsername(username).includes(normaliseUsername(search))) &&
      id === (filter.id ?? id) &&
      (filter.role === undefined || claims.role?.includes(filter.role)),
  );
  const first = fixed.slice(offset, offset + limit).map(viewOfFixed);
  const stored = await accounts.page(
    { search, offset: Math.max(0, offset - fixed.length), limit: limit - first.length },
    filter,
  );
  return { items: [...first, ...stored.items.map(viewOfStored)], total: fixed.length + stored.total };
}

export async function readUser(services: Services, id: string): Promise<UserView> {
  const [user] = (await listUsers(services, { search: '', offset: 0, limit: 1 }, { id })).items;
  if (user === undefined) throw new Refusal(404, `No user has the id ${quote(id)}.`);
  return user;
}

export async function createUser(services: Services, given: Payload, author: Author): Promise<UserView> {
  const { username, ...fields } = await fieldsIn(services, given, undefined);
  if (username === undefined) throw new Refusal(400, 'A user needs a username.');
  if (given.id !== undefined && !isName(given.id))
    throw new Refusal(400, `id must be text of up to ${LONGEST_NAME} characters.`);
  const isFree = given.id === undefined || (await services.users.withId(given.id)) === undefined;
  const id = isFree ? await services.accounts.create({ ...fields, username }, given.id) : undefined;
  if (id === undefined) throw new Refusal(409, 'Another user has this id or username.');
  await services.events.record('user-created', { ...author, subject: id, detail: username });
  return readUser(services, id);
}

export async function changeUser(services: Services, id: string, given: Payload, author: Author): Promise<UserView> {
  const user = await storedUser(services, id);
  const fields = await fieldsIn(services, given, user);
  if (!(await changeAccount(services, user, fields))) throw new Refusal(409, 'Another change to this user came first.');
  if (fields.isActive) await services.passwords.unlock(user.username);
  const { passwordHash, ...others } = fields;
  const particulars = { ...author, subject: id };
  if (passwordHash !== undefined) await services.events.record('password-changed', particulars);
  const detail = Object.entries(others)
    .map(([key, value]) => (key === 'roles' || typeof value === 'boolean' ? `${key}=${value}` : key))
    .join(' ');
  if (detail !== '') await services.events.record('user-changed', { ...particulars, detail });
  return readUser(services, id);
}

export async function removeUser(services: Services, id: string, author: Author): Promise<void> {
  const { username } = await storedUser(services, id);
  await services.accounts.remove(id);
  await endSignIns(services, id);
  await services.grants.remove({ subject: id });
  await services.events.record('user-removed', { ...author, subject: id, detail: username });
}

async function storedUser({ users }: Services, id: string): Promise<User> {
  const user = await users.withId(id);
  if (user === undefined) throw new Refusal(404, `No user has the id ${quote(id)}.`);
  if (user.source !== 'database')
    throw new Refusal(
      409,
      `This user comes from ${user.source === 'plugin' ? 'a plugin' : 'a settings file'}, and can be changed only there.`,
    );
  return user;
}

async function fieldsIn(services: Services, given: Payload, user: User | undefined): Promise<AccountFields> {
  const entries = Object.entries(withKnownKeys(given, [...Object.keys(RULES), ...READ_ONLY])).filter(
    ([key]) => key in RULES,
  );
  for (const [key, value] of entries) {
    const [wording, isMet] = RULES[key] as Rule;
    if (!isMet(value)) throw new Refusal(400, `${key} must be ${wording}.`);
  }
  const { password, ...fields }: AccountFields & { password?: string | null } = Object.fromEntries(entries);
  const namesake = fields.username === undefined ? undefined : await services.users.named(fields.username);
  if (namesake !== undefined && namesake.id !== user?.id) throw new Refusal(409, 'Another user has this username.');
  // A confirmed address can reset the password, so a new one does not inherit that.
  const unconfirmed = fields.email !== undefined && fields.email !== (user?.email ?? null) && { emailConfirmed: false };
  const newNumber = fields.phoneNumber !== undefined &&
    fields.phoneNumber !== (user?.claims.phone_number?.[0] ?? null) && { phoneNumberConfirmed: false };
  const changes = { ...unconfirmed, ...newNumber, ...fields };
  if (password === undefined) return changes;
  const fault =
    password !== null && (await faultOfPassword(services, password, fields.username ?? user?.username ?? ''));
  if (fault) throw new Refusal(400, fault);
  return { ...changes, passwordHash: password === null ? null : await services.passwords.hash(password) };
}

function viewOfFixed({
  id,
  source,
  username,
  isActive,
  needsTwoFactor,
  claims: { role = [], ...claims },
  passwordHash,
  plainPassword,
}: User) {
  const hasPassword = (passwordHash ?? plainPassword) !== undefined;
  return {
    id,
    source,
    username,
    isActive,
    requireTwoFactor: needsTwoFactor,
    roles: role.map(String),
    claims,
    hasPassword,
  };
}

function viewOfStored(row: AccountRow) {
  return {
    id: row.id,
    source: 'database' as const,
    username: row.username,
    email: row.email,
    emailConfirmed: row.email_confirmed === 1,
    phoneNumber: row.phone,
    phoneNumberConfirmed: row.phone_confirmed === 1,
    isActive: row.is_active === 1,
    requireTwoFactor: row.two_factor_required === 1,
    roles: row.roles,
    claims: parseObjectKeepingDigits(row.claims) ?? {},
    hasPassword: row.password_hash !== null,
    lockedUntil: row.locked_until > 0 ? new Date(row.locked_until).toISOString() : undefined,
  };
}
