import { type Call, parameter, type Visit } from '../context.ts';
import type { PasswordRefusal } from '../passwords/password-checker.ts';
import { nameOfClient } from './consent.ts';
import { csrfToken } from './csrf.ts';
import { pathTo } from './pages.ts';
import { startSession, takeSession } from './sessions.ts';
import { notifyBackChannels } from './sign-out.ts';

const MESSAGES: Readonly<Record<PasswordRefusal, string>> = {
  wrong: 'The username or password is not right.',
  throttled: 'There were too many failed attempts. Wait a few minutes, then try again.',
  inactive: 'This account is disabled.',
};

/** Where to go afterwards. It can only be one of our own pages, so this is no open redirect. */
function nextOf({ query }: Visit): { page: string; query: URLSearchParams } {
  const [, page = 'logout', rest] = /^(authorize|device)\?(.*)$/s.exec(query.get('next') ?? '') ?? [];
  return { page, query: new URLSearchParams(rest) };
}

export function signInPage(call: Call): Response {
  return render(call, parameter(nextOf(call.env).query, 'login_hint'));
}

export async function signInSent(call: Call): Promise<Response> {
  const visit = call.env;
  const { form, passwords, exchange, settings, log } = visit;
  const username = form.get('username') ?? '';
  const user = await passwords.check(username, form.get('password') ?? '', exchange.caller.address);
  if (typeof user === 'string') {
    visit.failure = { code: 'IDENTITY_REFUSED', cause: `the sign-in was refused: ${user}` };
    return render(call, username, user);
  }

  const earlier = await takeSession(call);
  const isSameUser = earlier?.signIn.subject === user.id;
  if (earlier !== undefined && !isSameUser) await notifyBackChannels(visit, earlier);
  await startSession(
    call,
    user,
    form.has('remember') && settings.session.RememberMeLifetime > 0,
    isSameUser ? earlier : undefined,
  );
  log.info({ subject: user.id, address: exchange.caller.address }, 'Signed in');
  const next = nextOf(visit);
  return call.redirect(pathTo(visit, next.page, next.query), 303);
}

function render(call: Call, username: string | undefined, refusal?: PasswordRefusal): Response {
  const visit = call.env;
  const next = nextOf(visit);
  const client = next.page === 'authorize' ? visit.catalog.clients.get(next.query.get('client_id') ?? '') : undefined;
  const view = {
    title: 'Sign in',
    action: pathTo(visit, 'login', visit.query),
    cancelAction: client && pathTo(visit, 'consent', next.query),
    csrf: csrfToken(call),
    client: client && nameOfClient(client),
    username,
    error: refusal && MESSAGES[refusal],
    mayRemember: visit.settings.session.RememberMeLifetime > 0,
    isRemembered: visit.form.has('remember'),
  };
  return visit.pages.render(call, 'SignIn', view, { status: refusal === 'throttled' ? 429 : 200 });
}
