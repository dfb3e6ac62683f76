import { CONSENT } from '../browser/consent.ts';
import type { SessionData } from '../browser/sessions.ts';
import { SESSION } from '../browser/sessions.ts';
import { notifyBackChannels } from '../browser/sign-out.ts';
import type { Services } from '../context.ts';
import type { User } from '../settings/users.ts';
import type { AccountFields } from '../stores/accounts.ts';
import type { Grant } from '../stores/grants.ts';
import type { SignIn } from '../tokens/claims.ts';

type Ending = Pick<Services, 'grants' | 'catalogs' | 'keys' | 'clock' | 'log'>;

/** Ends all that a user's sign-ins gave: sessions, tokens, codes and links. Their consents stay. */
export async function endSignIns(services: Ending, subject: string): Promise<void> {
  await tellApps(services, await services.grants.remove({ subject, except: CONSENT }));
}

/** Ends one session, with the tokens that apps got in it. */
export async function endOneSession(services: Ending, session: Grant<SessionData>): Promise<void> {
  const { subject, sid } = session.data.signIn;
  const { items } = await services.grants.page<{ sid?: string; signIn?: SignIn }>({ subject });
  for (const { id, data } of items)
    if (id !== session.id && (data.signIn ?? data).sid === sid) await services.grants.remove({ id });
  await tellApps(services, await services.grants.remove({ id: session.id }));
}

async function tellApps(services: Ending, ended: readonly Grant<unknown>[]): Promise<void> {
  const sessions = ended.filter(({ kind }) => kind === SESSION.name) as Grant<SessionData>[];
  await Promise.all(sessions.map(({ data }) => data.issuer && notifyBackChannels(services, data, data.issuer)));
}

/** Changes a user of the database. A new password or a disabling ends their sign-ins. */
export async function changeAccount(
  services: Ending & Pick<Services, 'accounts' | 'passwords'>,
  user: User,
  fields: AccountFields,
): Promise<boolean> {
  if (!(await services.accounts.update(user.id, fields, user.stamp))) return false;
  if (fields.passwordHash !== undefined || fields.isActive === false) await endSignIns(services, user.id);
  if (fields.passwordHash !== undefined) await services.passwords.unlock(user.username);
  return true;
}
