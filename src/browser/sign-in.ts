import { type Child, field, form, h, messageOf } from './dom.ts';

export interface Provider {
  readonly authority: string;
  readonly clientId: string;
  readonly scope: string | undefined;
}

const PENDING = 'margay.sign-in';

const base64url = (bytes: ArrayBuffer | Uint8Array): string =>
  btoa(String.fromCharCode(...new Uint8Array(bytes)))
    .replaceAll('+', '-')
    .replaceAll('/', '_')
    .replaceAll('=', '');
const randomText = (): string => base64url(crypto.getRandomValues(new Uint8Array(32)));
const ownAddress = (): string => new URL('.', document.baseURI).href;

export async function requestToken(endpoint: string, fields: Record<string, string>): Promise<string> {
  const reply = await fetch(endpoint, { method: 'POST', body: new URLSearchParams(fields) });
  const { access_token: token, error } = await reply.json().catch(() => ({}));
  if (typeof token === 'string') return token;
  const known: Record<string, string> = {
    invalid_client: 'That was not accepted.',
    slow_down: 'There were too many tries. Wait a minute.',
  };
  throw new Error(known[error] ?? `No token was given: ${error ?? reply.status}.`);
}

/** The authorization code flow, with PKCE. It leaves the page. */
async function beginSignIn({ authority, clientId, scope = '' }: Provider, prompt: boolean): Promise<void> {
  if (crypto.subtle === undefined) throw new Error('Signing in needs HTTPS, or localhost.');
  const metadata = await (await fetch(`${authority}/.well-known/openid-configuration`)).json();
  const [state, verifier] = [randomText(), randomText()];
  sessionStorage.setItem(
    PENDING,
    JSON.stringify({ state, verifier, clientId, endpoint: metadata.token_endpoint, hash: location.hash }),
  );
  const challenge = base64url(await crypto.subtle.digest('SHA-256', new TextEncoder().encode(verifier)));
  const address = new URL(metadata.authorization_endpoint);
  const query = {
    response_type: 'code',
    client_id: clientId,
    scope,
    state,
    redirect_uri: ownAddress(),
    code_challenge: challenge,
    code_challenge_method: 'S256',
    ...(prompt && { prompt: 'login' }),
  };
  for (const [name, value] of Object.entries(query)) address.searchParams.set(name, value);
  location.assign(address);
}

/** Gives the token if the page was opened as the end of a sign-in that this tab began. */
export async function finishSignIn(): Promise<string | undefined> {
  const query = new URLSearchParams(location.search);
  const pending = JSON.parse(sessionStorage.getItem(PENDING) ?? 'null');
  if (pending === null || query.get('state') !== pending.state) return undefined;
  sessionStorage.removeItem(PENDING);
  history.replaceState(null, '', location.pathname + pending.hash);
  const code = query.get('code');
  if (code === null) throw new Error(`The sign-in was refused: ${query.get('error')}.`);
  return requestToken(pending.endpoint, {
    grant_type: 'authorization_code',
    code,
    client_id: pending.clientId,
    code_verifier: pending.verifier,
    redirect_uri: ownAddress(),
  });
}

interface Ways {
  readonly provider?: Provider | undefined;
  /** Trades the admin secret for a token. */
  readonly redeem?: ((secret: string) => Promise<string>) | undefined;
  /** Why the last token did not do. The provider is then asked for a new sign-in, which may be another user's. */
  readonly problem?: string | undefined;
  onToken(token: string): unknown;
}

export function signInCard(title: string, { provider, redeem, problem, onToken }: Ways): HTMLElement {
  const alert = h('p', { role: 'alert', class: 'notice bad' }, problem);
  const trying = (work: () => unknown) => async (): Promise<void> => {
    try {
      await work();
    } catch (error) {
      alert.textContent = messageOf(error);
    }
  };
  const way = (label: string, action: string, isFirst: boolean, use: (text: string) => unknown): Child => {
    const input = h('input', { type: 'password', required: true, autocomplete: 'off' });
    return form(
      {},
      trying(() => use(input.value.trim())),
      field(label, input),
      h('button', { class: isFirst && 'primary' }, action),
    );
  };
  return h(
    'section',
    { class: 'card sign-in' },
    h('h1', {}, title),
    alert,
    provider &&
      h('button', { class: 'primary', onclick: trying(() => beginSignIn(provider, problem !== undefined)) }, 'Sign in'),
    redeem && way('Admin secret', 'Use the secret', !provider, async (secret) => onToken(await redeem(secret))),
    way('Access token', 'Use the token', !provider && !redeem, (token) => onToken(token.replace(/^bearer /i, ''))),
  );
}
