import { createHmac, randomBytes } from 'node:crypto';
import { limited, readWhole } from '../../gateway/bodies.ts';
import { Claims, MFA } from '../../gateway/claims.ts';
import type { Exchange } from '../../gateway/exchange.ts';
import { FailureError } from '../../gateway/failure.ts';
import { ownReply, redirectTo } from '../../gateway/own-reply.ts';
import type { Reply } from '../../gateway/reply.ts';
import { refuse, refuseAfter } from '../../gateway/reply.ts';
import { digestOf, newHandle } from '../../identity/stores/grants.ts';
import { isSame } from '../../secrets.ts';
import { joinWords, messageOf } from '../../text.ts';
import { providerFault } from '../../transport/openid-client.ts';
import { OwnCookies } from './cookies.ts';
import type { SignInProofs } from './relying-party.ts';
import type { Sessions } from './sessions.ts';

interface Asked {
  readonly exchange: Exchange;
  readonly sessions: Sessions;
  readonly cookies: OwnCookies;
  readonly query: URLSearchParams;
}

const SIGN_IN_TIME = 30 * 60_000;
const LONGEST_RETURN_URL = 1000;
const LARGEST_LOGOUT_FORM = 16 * 1024;
const LONGEST_SILENCE = 30;
const HINTS = ['acr_values', 'login_hint', 'prompt', 'ui_locales'];

const ENDPOINTS = {
  login: [['GET'], login],
  callback: [['GET'], callback],
  user: [['GET'], user],
  logout: [['GET', 'POST'], logout],
  backchannel: [['POST'], backchannel],
} satisfies Record<string, [methods: string[], (asked: Asked) => Promise<Reply>]>;

export async function answer(name: keyof typeof ENDPOINTS, exchange: Exchange, sessions: Sessions): Promise<Reply> {
  const { method, query } = exchange.request;
  const [methods, endpoint] = ENDPOINTS[name];
  if (!methods.includes(method)) return refuse('ROUTE_NOT_FOUND', `this path takes only ${joinWords(methods)}`);
  const cookies = new OwnCookies(exchange, sessions.settings);
  return endpoint({ exchange, sessions, cookies, query: new URLSearchParams(query) }).catch((error) =>
    error instanceof FailureError ? refuseAfter(error) : refuse('SIGN_IN_UNAVAILABLE', providerFault(error)),
  );
}

/** Nothing is stored for a sign-in under way: all it needs follows from the state and a secret in the browser. */
function proofsOf(secret: string, wish: string): SignInProofs {
  const derive = (use: string): string => createHmac('sha256', secret).update(`${use} ${wish}`).digest('base64url');
  return { state: `${wish}.${derive('state')}`, nonce: derive('nonce'), verifier: derive('verifier') };
}

async function login({ sessions: { provider, settings }, cookies, query }: Asked): Promise<Reply> {
  const written = query.get('returnUrl') ?? '/';
  if (!/^\/(?![/\\])[^\0-\x1f\x7f\\]*$/.test(written))
    return refuse('REQUEST_INVALID', 'returnUrl is not a path on this site');
  const returnUrl = written.replace(/[^\x21-\x7e]+/g, encodeURIComponent);
  const needsTwoFactor = query.get('acr_values')?.split(' ').includes(MFA) ?? false;
  const wish = [
    randomBytes(16).toString('base64url'),
    returnUrl.length > LONGEST_RETURN_URL ? '/' : returnUrl,
    needsTwoFactor,
  ];
  const secret = cookies.read('login') ?? newHandle();
  const proofs = proofsOf(secret, Buffer.from(JSON.stringify(wish)).toString('base64url'));
  const hints = Object.fromEntries([...query].filter(([name]) => HINTS.includes(name)));
  const address = await provider.signInAddress(`${cookies.base}${settings.path}/callback`, proofs, hints);
  return redirectTo(address, ['Set-Cookie', cookies.line('login', secret, SIGN_IN_TIME)]);
}

async function callback({ sessions, cookies, query }: Asked): Promise<Reply> {
  const { provider, settings } = sessions;
  const [secret, state] = [cookies.read('login'), query.get('state') ?? ''];
  const [wish = ''] = state.split('.');
  const proofs = secret === undefined ? undefined : proofsOf(secret, wish);
  if (proofs === undefined || !isSame(state, proofs.state))
    return refuse('SIGN_IN_FAILED', 'this browser did not begin the sign-in, or took too long');
  const [, returnUrl, needsTwoFactor] = JSON.parse(Buffer.from(wish, 'base64url').toString());
  const tokens = await provider
    .redeem(new URL(`${cookies.base}${settings.path}/callback?${query}`), proofs)
    .catch((error) => {
      throw new FailureError('SIGN_IN_FAILED', providerFault(error));
    });
  // Sent on, the browser would only be sent back for the second factor.
  if (needsTwoFactor && !Claims.from(tokens.claims).showTwoFactors)
    return refuse('TWO_FACTOR_MISSING', 'the provider was asked for a second factor, and reports none');
  const earlier = cookies.read('session');
  if (earlier !== undefined) await sessions.forget(earlier);
  return redirectTo(cookies.base + returnUrl, [
    'Set-Cookie',
    cookies.line('session', await sessions.begin(tokens), settings.lifetime),
  ]);
}

const logoutKeyOf = (handle: string): string => digestOf(`logout ${handle}`);

async function user({ sessions, cookies }: Asked): Promise<Reply> {
  const handle = cookies.read('session');
  if (handle === undefined) return refuse('CREDENTIALS_MISSING', 'there is no session cookie');
  const session = await sessions.current(handle);
  if ('code' in session) return refuse(session.code, session.cause);
  const logoutUrl = `${cookies.base}${sessions.settings.path}/logout?key=${logoutKeyOf(handle)}`;
  return ownReply(JSON.stringify({ claims: session.claims, logoutUrl }), 'application/json; charset=utf-8');
}

async function logout({ exchange, sessions, cookies, query }: Asked): Promise<Reply> {
  const [handle, home] = [cookies.read('session'), `${cookies.base}/`];
  if (handle === undefined) return redirectTo(home);
  const isMeant =
    isSame(query.get('key') ?? '', logoutKeyOf(handle)) ||
    (exchange.request.method === 'POST' && cookies.isFromOwnPage());
  if (!isMeant)
    return refuse('ORIGIN_REFUSED', 'signing out takes the logoutUrl, or a POST from a page of this origin');
  const tokens = await sessions.end(handle);
  const address = tokens && (await sessions.provider.signOutAddress(tokens, home).catch(() => undefined));
  return redirectTo(address ?? home, ['Set-Cookie', cookies.line('session', '', 0)]);
}

async function backchannel({ exchange: { request }, sessions }: Asked): Promise<Reply> {
  const form =
    request.body &&
    (await readWhole(limited(request.body.open(), LARGEST_LOGOUT_FORM, LONGEST_SILENCE, sessions.clock), () => {}));
  const ended = await sessions.provider
    .readLogoutToken(new URLSearchParams(form?.toString()).get('logout_token') ?? '')
    .catch((error) => {
      throw new FailureError('REQUEST_INVALID', `the logout token is refused: ${messageOf(error)}`);
    });
  await sessions.endAll(ended);
  return ownReply('', 'text/plain');
}
