import { MFA } from '../../gateway/claims.ts';
import { printable } from '../../text.ts';
import { isAddressTaken } from '../accounts/address-owners.ts';
import { firstFactorPassed } from '../browser/admission.ts';
import { readCookie, writeCookie } from '../browser/cookies.ts';
import { formPage, typedIn } from '../browser/form-page.ts';
import { sessionFor } from '../browser/gate.ts';
import { nextOf, nextPath } from '../browser/next.ts';
import { pathTo } from '../browser/pages.ts';
import type { Session } from '../browser/sessions.ts';
import type { Call, Visit } from '../context.ts';
import { OAuthError } from '../errors.ts';
import { cancelLink } from '../factors/enrolment.ts';
import { isEmail } from '../messages/mailer.ts';
import { LONGEST_USERNAME } from '../passwords/password-checker.ts';
import { asLists, PROTOCOL_CLAIMS } from '../settings/claim-values.ts';
import type { Provider } from '../settings/providers.ts';
import type { User } from '../settings/users.ts';
import { isLoginAt, LOGIN, loginName, ofKind } from '../stores/credentials.ts';
import { audited } from '../stores/events.ts';
import type { Kind } from '../stores/grants.ts';
import { newHandle } from '../stores/grants.ts';
import type { Outsider } from './protocol.ts';
import { textClaim } from './protocol.ts';

// Which account an outside identity is. An equal address is never enough to join one: the user proves both.

export interface Login {
  readonly name: string;
  readonly data: NonNullable<typeof LOGIN.data>;
}

const UNLINKED: Kind<Login> = { name: 'unlinked-login' };
const LINK_COOKIE = 'margay.link';
const LINK_SECONDS = 600;

export function loginOf({ Name, ClaimMappings = {} }: Provider, { key, label, claims }: Outsider): Login {
  const mapped = Object.entries(ClaimMappings).flatMap(([ours, theirs]) =>
    PROTOCOL_CLAIMS.has(ours) || !Object.hasOwn(claims, theirs) ? [] : [[ours, claims[theirs]]],
  );
  return {
    name: loginName(Name, key),
    data: { provider: Name, label: printable(label.slice(0, 256)), claims: asLists(Object.fromEntries(mapped)) },
  };
}

export async function arrive(call: Call, provider: Provider, outsider: Outsider): Promise<Response> {
  const visit = call.env;
  const { credentials, users } = visit;
  const login = loginOf(provider, outsider);
  const subject = (await credentials.find(LOGIN, login.name))?.userId ?? (await provision(visit, provider, outsider));
  if (subject === undefined) return askForOwnAccount(call, login);

  await credentials.put(LOGIN, login.name, subject, login.data);
  const user = await users.signedIn({ subject, idp: provider.Name });
  if (user === undefined) {
    await audited(visit, 'sign-in-refused', { subject, detail: 'disabled' });
    throw new OAuthError('access_denied', 'this account is disabled', { status: 403 });
  }
  const amr = provider.TrustTwoFactor && outsider.usedTwoFactors ? ['external', MFA] : ['external'];
  return firstFactorPassed(call, user, { amr, idp: provider.Name });
}

async function provision(visit: Visit, provider: Provider, outsider: Outsider): Promise<string | undefined> {
  if (!(provider.AutoProvision ?? visit.settings.accounts.AllowRegistration)) return undefined;
  const email = outsider.email !== undefined && isEmail(outsider.email) ? outsider.email : undefined;
  const emailConfirmed = email !== undefined && (provider.TrustEmail || outsider.isEmailVerified);
  const username = emailConfirmed ? email : printable(`${provider.Name}:${outsider.key}`).slice(0, LONGEST_USERNAME);
  if (await isAddressTaken(visit, username)) return undefined;
  const claims = { name: textClaim(outsider.claims, 'name') ?? outsider.label };
  const id = await visit.accounts.create({
    username,
    email: email ?? null,
    emailConfirmed,
    claims,
    roles: [...(provider.DefaultRoles ?? [])],
  });
  if (id !== undefined) await audited(visit, 'user-created', { subject: id, detail: `through ${provider.Name}` });
  return id;
}

async function askForOwnAccount(call: Call, login: Login): Promise<Response> {
  const visit = call.env;
  // Another unknown identity cannot vouch for the first.
  if (nextOf(visit).page === 'link')
    throw new OAuthError('access_denied', 'this sign-in belongs to no account here', { status: 403 });
  const handle = newHandle();
  await visit.grants.add(UNLINKED, handle, { data: login, expiresAt: visit.clock.now() + LINK_SECONDS * 1000 });
  writeCookie(call, LINK_COOKIE, handle, { life: LINK_SECONDS });
  return call.redirect(
    pathTo(visit, 'login', { next: `link?${new URLSearchParams({ next: visit.query.get('next') ?? '' })}` }),
    303,
  );
}

export async function linkPage(call: Call, { user }: Session): Promise<Response> {
  const login = (await call.env.grants.find(UNLINKED, readCookie(call, LINK_COOKIE) ?? ''))?.data;
  if (login === undefined) return call.redirect(nextPath(call.env), 303);
  return formPage(call, {
    title: 'Link this sign-in?',
    lead: `${login.data.label} at ${login.data.provider} will be able to sign in as ${user.username}.`,
    forms: [{ button: 'Link', hidden: { login: login.name } }],
    links: [cancelLink(call.env)],
  });
}

export async function linkConfirmed(call: Call, { user }: Session): Promise<Response> {
  const visit = call.env;
  const login = await visit.grants.take(UNLINKED, readCookie(call, LINK_COOKIE) ?? '');
  writeCookie(call, LINK_COOKIE, '', { life: 0 });
  if (login?.name === typedIn(visit, 'login')) await link(visit, login, user);
  return call.redirect(nextPath(visit), 303);
}

/** The trip began with a button of the account page. */
export async function linkAsAsked(call: Call, login: Login, subject: string): Promise<Response> {
  const session = await sessionFor(call, {});
  if (typeof session === 'string' || session.user.id !== subject)
    throw new OAuthError('access_denied', 'the user who asked for this link is no longer signed in', { status: 403 });
  await link(call.env, login, session.user);
  return call.redirect(pathTo(call.env, 'account', { done: 'link' }), 303);
}

async function link(visit: Visit, { name, data }: Login, user: User): Promise<void> {
  const held = ofKind(await visit.credentials.of(user.id), LOGIN);
  if (held.some((other) => isLoginAt(other, data.provider) && other.name !== name))
    throw new OAuthError('access_denied', `this account is linked to another user of ${data.provider}`, {
      status: 403,
    });
  if (!(await visit.credentials.put(LOGIN, name, user.id, data)))
    throw new OAuthError('access_denied', 'this sign-in is linked to another account', { status: 403 });
  await audited(visit, 'credential-added', { subject: user.id, detail: `${LOGIN.name} ${data.provider}` });
}
