import { field, h, messageOf } from './dom.ts';
import { finishSignIn, type Provider, signInCard } from './sign-in.ts';

interface SwaggerUi {
  initOAuth(options: object): void;
  specActions: { updateSpec(text: string): void; updateUrl(url: string): void };
}
declare const SwaggerUIBundle: (options: object) => SwaggerUi;

const TOKEN = 'margay.docs';
const { clientId, provider }: { clientId?: string; provider?: Provider } = JSON.parse(
  document.body.dataset.settings ?? '{}',
);
const [chooser, notice, viewer] = ['chooser', 'notice', 'viewer'].map((id) => document.getElementById(id)) as [
  HTMLElement,
  HTMLElement,
  HTMLElement,
];

function get(url: string): Promise<Response> {
  const token = sessionStorage.getItem(TOKEN);
  return fetch(new URL(url, document.baseURI), { headers: token === null ? {} : { Authorization: `Bearer ${token}` } });
}

function tell(problem: string): void {
  viewer.hidden = true;
  notice.replaceChildren(h('p', { role: 'alert', class: 'notice bad' }, problem));
}

function askForToken(problem: string | undefined): void {
  sessionStorage.removeItem(TOKEN);
  const onToken = (token: string): Promise<void> => {
    sessionStorage.setItem(TOKEN, token);
    return start();
  };
  notice.replaceChildren(signInCard('These docs need a sign-in', { provider, problem, onToken }));
}

async function start(): Promise<void> {
  const reply = await get('docs');
  if (reply.status === 401 || reply.status === 403)
    return askForToken(sessionStorage.getItem(TOKEN) === null ? undefined : 'That token does not open these docs.');
  const entries: { name: string; url: string }[] = await reply.json();
  // One viewer for all documents, so that an authorization lasts from one to the next.
  const ui = SwaggerUIBundle({
    domNode: viewer,
    validatorUrl: null,
    oauth2RedirectUrl: new URL('oauth2-redirect.html', document.baseURI).href,
  });
  ui.initOAuth({ clientId, usePkceWithAuthorizationCodeGrant: true });
  const wanted = new URLSearchParams(location.search).get('urls.primaryName');
  const select = h(
    'select',
    { onchange: () => show() },
    entries.map(({ name, url }) => h('option', { value: url, selected: name === wanted }, name)),
  );
  chooser.replaceChildren(field('Document', select));

  async function show(): Promise<void> {
    const url = select.value;
    const answer = await get(url);
    const text = await answer.text();
    if (select.value !== url) return;
    history.replaceState(
      null,
      '',
      `${location.pathname}?${new URLSearchParams({ 'urls.primaryName': select.selectedOptions[0]?.text ?? '' })}`,
    );
    if (!answer.ok) return tell(JSON.parse(text).detail);
    notice.replaceChildren();
    viewer.hidden = false;
    ui.specActions.updateUrl(new URL(url, document.baseURI).href);
    ui.specActions.updateSpec(text);
  }
  await show();
}

finishSignIn()
  .then((token) => token && sessionStorage.setItem(TOKEN, token))
  .then(
    () => start().catch((error) => tell(messageOf(error))),
    (error) => askForToken(messageOf(error)),
  );
