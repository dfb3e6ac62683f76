import type { Call, Visit } from '../context.ts';
import { parameter } from '../context.ts';
import { leaveFor } from '../federation/trips.ts';
import type { PasswordRefusal } from '../passwords/password-checker.ts';
import { nameOfProvider } from '../settings/providers.ts';
import { firstFactorPassed } from './admission.ts';
import { nameOfClient } from './consent.ts';
import { csrfToken } from './csrf.ts';
import { hintsIn, waysIn } from './gate.ts';
import { clientOfNext, nextOf, stepTo } from './next.ts';
import { pathTo } from './pages.ts';

const MESSAGES: Readonly<Record<PasswordRefusal, string>> = {
  wrong: 'The username or password is not right.',
  throttled: 'There were too many failed attempts. Wait a few minutes, then try again.',
  inactive: 'This account is disabled.',
};

function waysFor(visit: Visit): ReturnType<typeof waysIn> {
  return waysIn(visit, clientOfNext(visit), hintsIn(nextOf(visit).query));
}

export function signInPage(call: Call): Response | Promise<Response> {
  const {
    isLocal,
    providers: [only, ...others],
  } = waysFor(call.env);
  if (!isLocal && only !== undefined && others.length === 0) return leaveFor(call, only);
  return render(call, parameter(nextOf(call.env).query, 'login_hint'));
}

export async function signInSent(call: Call): Promise<Response> {
  const visit = call.env;
  const { form, passwords, exchange, settings } = visit;
  const provider = waysFor(visit).providers.find(({ Name }) => Name === form.get('provider'));
  if (provider !== undefined) return leaveFor(call, provider);

  const username = form.get('username') ?? '';
  const user = await passwords.check(username, form.get('password') ?? '', exchange.caller.address);
  if (typeof user === 'string') {
    visit.failure = { code: 'IDENTITY_REFUSED', cause: `the sign-in was refused: ${user}` };
    return render(call, username, user);
  }
  return firstFactorPassed(call, user, {
    amr: ['pwd'],
    isRemembered: form.has('remember') && settings.session.RememberMeLifetime > 0,
  });
}

function render(call: Call, username: string | undefined, refusal?: PasswordRefusal): Response {
  const visit = call.env;
  const { accounts, twoFactor, session } = visit.settings;
  const next = nextOf(visit);
  const client = clientOfNext(visit);
  const { isLocal, providers } = waysFor(visit);
  const linkTo = (page: string, isOn: boolean): string | false => isOn && isLocal && stepTo(visit, page);
  const view = {
    title: 'Sign in',
    action: pathTo(visit, 'login', visit.query),
    cancelAction: client && next.page === 'authorize' && pathTo(visit, 'consent', next.query),
    csrf: csrfToken(call),
    client: client && nameOfClient(client),
    notice:
      next.page === 'link' && 'That sign-in is not linked to an account here yet. Sign in to your account to link it.',
    username,
    error: refusal && MESSAGES[refusal],
    isLocal,
    mayRemember: session.RememberMeLifetime > 0,
    isRemembered: visit.form.has('remember'),
    providers: providers.map((provider) => ({ name: provider.Name, label: nameOfProvider(provider) })),
    passkeyLink: linkTo('passkey', twoFactor.Passkeys),
    forgotLink: linkTo('forgot', accounts.AllowPasswordReset),
    registerLink: linkTo('register', accounts.AllowRegistration && next.page !== 'link'),
  };
  return visit.pages.render(call, 'SignIn', view, { status: refusal === 'throttled' ? 429 : 200 });
}
