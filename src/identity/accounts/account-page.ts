import { CONSENT } from '../browser/consent.ts';
import { csrfToken } from '../browser/csrf.ts';
import type { Setback } from '../browser/form-page.ts';
import { pathTo } from '../browser/pages.ts';
import type { Session, SessionData } from '../browser/sessions.ts';
import { SESSION } from '../browser/sessions.ts';
import type { Call, Visit } from '../context.ts';
import { factorsOnOffer } from '../factors/enrolment.ts';
import { isSecondFactor } from '../factors/requirement.ts';
import { nameOfProvider } from '../settings/providers.ts';
import type { User } from '../settings/users.ts';
import type { Credential } from '../stores/credentials.ts';
import { isLoginAt, LOGIN, ofKind, PASSKEY, RECOVERY_CODES } from '../stores/credentials.ts';
import { FAMILY } from '../tokens/refresh-tokens.ts';
import type { AccountAction } from './account-actions.ts';
import { idOfCredential, labelOfCredential } from './held-credentials.ts';

interface Row {
  readonly label: string;
  readonly tag?: string | false;
  readonly detail?: string | undefined;
  readonly link?: { readonly verb: string; readonly href: string };
  readonly button?: { readonly verb: string; readonly name: AccountAction; readonly value: string };
}

const DONE: ReadonlyMap<string | null, string> = new Map([
  ['password', 'Your password is changed.'],
  ['mail', 'A link is on its way to that address.'],
  ['email', 'Your address is confirmed.'],
  ['link', 'The sign-in is linked.'],
  ['remove', 'It is removed.'],
  ['end', 'That session has ended.'],
  ['revoke', 'That app has no access now.'],
]);
const MOST_ROWS = 100;

const dayOf = (time: number): string => new Date(time).toISOString().slice(0, 10);

export async function accountPage(
  call: Call,
  session: Session,
  { error, status = 200 }: Setback = {},
): Promise<Response> {
  const visit = call.env;
  const { user } = session;
  const held = await visit.credentials.of(user.id);
  const sections = Object.entries({
    'Signing in': basics(visit, user),
    'Second factors': factors(visit, held),
    'Linked sign-ins': logins(visit, held),
    Sessions: await sessions(visit, session),
    'Apps with access': await apps(visit, user),
  });
  const view = {
    title: 'Your account',
    username: user.username,
    error,
    notice: error === undefined && DONE.get(visit.query.get('done')),
    sections: sections.flatMap(([heading, rows]) => (rows.length === 0 ? [] : { heading, rows })),
    action: pathTo(visit, 'account'),
    signOut: pathTo(visit, 'logout'),
    csrf: csrfToken(call),
  };
  return visit.pages.render(call, 'Account', view, { status });
}

function basics(visit: Visit, { source, passwordHash, email, isEmailConfirmed }: User): Row[] {
  if (source !== 'database') return [];
  const password = {
    label: 'Password',
    link: { verb: passwordHash === undefined ? 'Set' : 'Change', href: pathTo(visit, 'password') },
  };
  const address: Row = {
    label: 'Email address',
    detail: email,
    tag: email !== undefined && !isEmailConfirmed && 'Not confirmed',
  };
  const link = {
    verb: email === undefined ? 'Add' : isEmailConfirmed ? 'Change' : 'Confirm',
    href: pathTo(visit, 'email'),
  };
  return [password, visit.settings.address === undefined ? address : { ...address, link }];
}

function removable(credential: Credential, detail: string): Row {
  return {
    label: labelOfCredential(credential),
    detail,
    button: { verb: 'Remove', name: 'remove', value: idOfCredential(credential) },
  };
}

function factors(visit: Visit, held: readonly Credential[]): Row[] {
  const own = held.filter(isSecondFactor);
  const left = ofKind(held, RECOVERY_CODES)[0]?.data.digests.length ?? 0;
  const recovery = {
    label: 'Recovery codes',
    detail: `${left} left`,
    link: { verb: 'Renew', href: pathTo(visit, 'recovery-codes') },
  };
  return [
    ...own.map((factor) => removable(factor, `Added on ${dayOf(factor.createdAt)}`)),
    ...(own.length === 0 ? [] : [recovery]),
    ...factorsOnOffer(visit)
      .filter(({ kind }) => kind === PASSKEY || ofKind(held, kind).length === 0)
      .map(({ label, page }) => ({ label, link: { verb: 'Add', href: pathTo(visit, page) } })),
  ];
}

function logins({ catalog }: Visit, held: readonly Credential[]): Row[] {
  const own = ofKind(held, LOGIN);
  const others = catalog
    .providersFor(undefined)
    .filter((provider) => !own.some((login) => isLoginAt(login, provider.Name)));
  return [
    ...own.map((login) => removable(login, `Linked on ${dayOf(login.createdAt)}`)),
    ...others.map(
      (provider): Row => ({
        label: nameOfProvider(provider),
        button: { verb: 'Link', name: 'link', value: provider.Name },
      }),
    ),
  ];
}

async function sessions({ grants }: Visit, { user, signIn }: Session): Promise<Row[]> {
  const { items } = await grants.page<SessionData>(
    { subject: user.id, kinds: [SESSION] },
    { search: '', offset: 0, limit: MOST_ROWS },
  );
  return items.map(({ id, data }) => ({
    label: data.browser ?? 'A browser',
    tag: data.signIn.sid === signIn.sid && 'This one',
    detail: `Signed in on ${dayOf(data.signIn.authTime * 1000)}${data.address === undefined ? '' : ` from ${data.address}`}`,
    button: { verb: 'End', name: 'end', value: id },
  }));
}

async function apps({ grants, catalog }: Visit, user: User): Promise<Row[]> {
  const { items } = await grants.page<string[] | { scopes: string[] }>({ subject: user.id, kinds: [CONSENT, FAMILY] });
  const scopesByClient = new Map<string, Set<string>>();
  for (const { clientId = '', data } of items)
    scopesByClient.set(
      clientId,
      new Set([...(scopesByClient.get(clientId) ?? []), ...(Array.isArray(data) ? data : data.scopes)]),
    );
  return [...scopesByClient].map(([id, scopes]) => ({
    label: catalog.clients.get(id)?.ClientName ?? id,
    detail: catalog
      .scopesNamed([...scopes])
      .map(({ DisplayName, Name }) => DisplayName ?? Name)
      .join(', '),
    button: { verb: 'Revoke', name: 'revoke', value: id },
  }));
}
