import { h, messageOf } from '../dom.ts';
import { finishSignIn, type Provider, requestToken, signInCard } from '../sign-in.ts';
import { call, session } from './api.ts';
import { cache } from './cache.ts';
import { configuration } from './configuration.ts';
import { documents } from './documents.ts';
import { explain } from './explain.ts';
import { identity } from './identity/identity.ts';
import { overview } from './overview.ts';
import type { View } from './parts.ts';
import { refusals } from './refusals.ts';
import { route } from './route.ts';

const REFRESH_INTERVAL = 2000;

/** Kept, so that edits outlast a look at another view, and a new sign-in. */
let editing: View | undefined;
const VIEWS = new Map<string, readonly [label: string | undefined, open: (argument: string) => View]>([
  ['overview', ['Overview', overview]],
  ['refusals', ['Refusals', refusals]],
  ['explain', ['Explain', explain]],
  ['configuration', ['Configuration', () => (editing ??= configuration())]],
  ['cache', ['Cache', cache]],
  ['documents', ['API docs', documents]],
  ['identity', ['Identity', identity]],
  ['route', [undefined, route]],
]);

const root = document.getElementById('console') as HTMLElement;
const brand = (): HTMLElement =>
  h('p', { class: 'brand' }, h('img', { src: 'icon.svg', alt: '', width: 28, height: 28 }), 'Margay');
let shown: object | undefined;

async function askToSignIn(problem?: string): Promise<void> {
  session.token = null;
  shown = undefined;
  const { takesSecret, provider }: { takesSecret: boolean; provider?: Provider } = await (
    await fetch('sign-in.json')
  ).json();
  const redeem = (client_secret: string): Promise<string> =>
    requestToken('../connect/token', {
      grant_type: 'client_credentials',
      client_id: 'admin',
      scope: 'admin',
      client_secret,
    });
  async function onToken(token: string): Promise<void> {
    session.token = token;
    await call('GET', '/state');
    show(true);
  }
  document.title = 'Sign in · Margay';
  root.replaceChildren(
    h(
      'main',
      { class: 'alone' },
      brand(),
      signInCard('Sign in to the console', { provider, problem, redeem: takesSecret ? redeem : undefined, onToken }),
    ),
  );
}

function show(takesFocus: boolean): void {
  if (session.token === null) return;
  const [wanted = '', argument = ''] = location.hash.slice(1).split(/\/(.*)/);
  const name = VIEWS.has(wanted) ? wanted : 'overview';
  const view = (VIEWS.get(name)?.[1] ?? overview)(new URLSearchParams(`a=${argument}`).get('a') ?? '');
  const links = [...VIEWS].map(
    ([key, [label]]) =>
      label &&
      h(
        'a',
        { href: `#${key}`, 'aria-current': (key === name || (key === 'overview' && name === 'route')) && 'page' },
        label,
      ),
  );
  const [heading, trouble] = [h('h1', { tabindex: -1 }, view.title), h('p', { role: 'alert', class: 'notice bad' })];
  const signOut = (): void => {
    editing = undefined;
    void askToSignIn();
  };
  root.replaceChildren(
    h(
      'header',
      {},
      brand(),
      h('nav', { 'aria-label': 'Console' }, links),
      h('button', { class: 'quiet', onclick: signOut }, 'Sign out'),
    ),
    h('main', { class: 'stack' }, heading, trouble, view.content),
  );
  document.title = `${view.title} · Margay`;
  if (takesFocus) heading.focus();

  const turn = {};
  shown = turn;
  async function refresh(): Promise<void> {
    if (shown !== turn) return;
    if (!document.hidden) trouble.textContent = (await view.refresh?.().then(() => '', messageOf)) ?? '';
    setTimeout(refresh, REFRESH_INTERVAL);
  }
  void refresh();
}

session.onRefused = (problem) => session.token !== null && void askToSignIn(problem);
addEventListener('hashchange', () => show(true));
addEventListener('beforeunload', (event) => editing?.isDirty?.() && event.preventDefault());
finishSignIn().then(
  (token) => {
    session.token = token ?? session.token;
    return session.token === null ? askToSignIn() : show(false);
  },
  (error) => askToSignIn(messageOf(error)),
);
