import * as oidc from 'openid-client';
import { expect, test } from 'vitest';
import { browserPage, expectSoundPage, fillSignIn } from '../../../test/support/browser.ts';
import { folderWith } from '../../../test/support/files.ts';
import { check } from '../../../test/support/gateway.ts';
import { CALLBACK, client, DEMO, identitySection, identityServer, secretOf } from '../../../test/support/identity.ts';
import { eventually, service, textOf } from '../../../test/support/network.ts';
import { authorizePath, visitorOf } from '../../../test/support/visitor.ts';

const HOSTILE = '"><img src=x onerror=alert(1)>';
const discover = ({ url }, id, ...more) =>
  oidc.discovery(new URL(url), id, secretOf(id), undefined, { execute: [oidc.allowInsecureRequests, ...more] });

test('a device is connected from a phone, through pages that are all sound', async (context) => {
  const ApiScopes = [{ Name: 'orders.write', DisplayName: HOSTILE, Emphasize: true }];
  const Clients = [
    client('tv', 'DeviceFlow', { ClientName: 'TV', ClientUri: 'http://tv.test', AllowOfflineAccess: true }),
  ];
  const identity = await identityServer({ Clients, ApiScopes, Pages: { AccentColor: '#ffd400' } });
  const provider = await discover(identity, 'tv');
  const started = await oidc.initiateDeviceAuthorization(provider, { scope: 'openid orders.write offline_access' });
  const page = await browserPage(context);

  await page.goto(started.verification_uri);
  await fillSignIn(page, HOSTILE, 'wrong');
  await page.getByRole('alert').waitFor();
  await expectSoundPage(page, 'Sign in');
  expect(await page.getByLabel('Username').inputValue()).toBe(HOSTILE);
  await fillSignIn(page, DEMO.Username, DEMO.Password);

  for (const code of ['000', started.user_code.replace(/\d{3}/g, '$& ')]) {
    await expectSoundPage(page, 'Connect a device');
    await page.getByLabel('Code').fill(code);
    await Promise.all([page.waitForEvent('load'), page.keyboard.press('Enter')]);
  }
  await expectSoundPage(page, 'Allow TV?');
  expect(await page.locator('img').count()).toBe(0);
  await page.getByRole('button', { name: 'Allow' }).click();
  await expectSoundPage(page, 'Device connected');
  const tokens = await oidc.pollDeviceAuthorizationGrant(provider, { ...started, interval: 0.01 });
  expect([tokens.claims().sub, tokens.scope]).toEqual(['1', 'offline_access openid orders.write']);
  expect((await oidc.refreshTokenGrant(provider, tokens.refresh_token)).claims().sub).toBe('1');

  await page.goto(identity.url + authorizePath({ client_id: 'tv' }));
  await expectSoundPage(page, 'This request cannot go on');
  await page.goto(`${identity.url}/connect/endsession`);
  await expectSoundPage(page, 'Sign out?');
  await page.getByRole('button', { name: 'Sign out' }).click();
  await expectSoundPage(page, 'You are signed out');
});

test('a hybrid client gets its form post, and its script sees the sign-out through checksession', async (context) => {
  const posts = [];
  const app = await service(async (request, response) => {
    if (request.method === 'POST') posts.push(await textOf(request));
    response.setHeader('Content-Type', 'text/html').end(`<iframe src="${identity.url}/connect/checksession"></iframe>`);
  });
  const identity = await identityServer({
    Clients: [client('mvc', 'Hybrid', { RedirectUris: [`${app.url}/cb`], RequirePkce: false })],
  });
  const provider = await discover(identity, 'mvc', oidc.useCodeIdTokenResponseType);
  const parameters = { redirect_uri: `${app.url}/cb`, scope: 'openid', nonce: 'once', response_mode: 'form_post' };
  const page = await browserPage(context);
  await page.goto(oidc.buildAuthorizationUrl(provider, parameters).href);
  await fillSignIn(page, DEMO.Username, DEMO.Password);
  await page.waitForURL(`${app.url}/cb`);
  const tokens = await oidc.authorizationCodeGrant(provider, new URL(`${app.url}/cb#${posts[0]}`), {
    expectedNonce: 'once',
  });

  const ask = (message) =>
    page.evaluate(`new Promise((resolve) => {
      onmessage = ({ data }) => resolve(data);
      frames[0].postMessage(${JSON.stringify(message)}, '${identity.url}');
    })`);
  const state = `mvc ${new URLSearchParams(posts[0]).get('session_state')}`;
  expect([await ask(state), await ask('mvc other'), await ask('malformed')]).toEqual(['unchanged', 'changed', 'error']);
  await page.request.get(oidc.buildEndSessionUrl(provider, { id_token_hint: tokens.id_token }).href);
  await eventually(async () => expect(await ask(state)).toBe('changed'));
  expect(page.seen.blocked).toEqual([]);
});

test('name, logo, colours, style and templates can be replaced', async () => {
  const files = {
    'logo.svg': '<svg xmlns="http://www.w3.org/2000/svg"/>',
    'own.css': 'main { --radius: 0 }',
    'sign-in.html':
      '<h1>Anmelden bei {{client}}</h1><form method="post" action="{{action}}"><input name="csrf" value="{{csrf}}"></form>',
  };
  const Pages = {
    Name: 'A & B',
    Logo: 'logo.svg',
    AccentColor: '#102030',
    Stylesheet: 'own.css',
    Templates: { SignIn: 'sign-in.html' },
  };
  const identity = await identityServer(
    { Pages, Clients: [client('web', 'Code', { RedirectUris: [CALLBACK] })] },
    { files },
  );
  const visitor = visitorOf(identity.url);
  const page = await visitor.open(authorizePath());
  expect([page.heading, /<title>(.*)</.exec(page.text)[1]]).toEqual(['Anmelden bei web', 'Sign in · A &amp; B']);
  expect(page.headers['content-security-policy']).toMatch(/^default-src 'none';.*frame-ancestors 'none'$/);
  expect((await identity.call('/connect/style.css')).text).toMatch(/--accent: rgb\(16 32 48\).*--radius: 0 \}$/s);
  expect(await identity.call('/connect/logo')).toMatchObject({
    text: files['logo.svg'],
    headers: { 'content-type': 'image/svg+xml' },
  });
  expect((await visitor.signIn()).returned.code).toBeDefined();
});

test.each([
  ['{{csrf}} {{{username}}}', 'unescaped'],
  ['{{csrf}} {{#error}}{{&error}}{{/error}}', 'unescaped'],
  ['{{csrf}} {{#error}}', 'malformed'],
  ['{{csrf}} {{> content}}', 'partial'],
  ['<form></form>', 'lacks {{csrf}}'],
])('the template %j is refused', (template, words) => {
  const IdentityServer = identitySection({
    IssuerUri: 'https://id.test',
    Pages: { Templates: { SignIn: 'page.html' } },
  });
  const { problems } = check(folderWith({ 'appsettings.json': { IdentityServer }, 'page.html': template }));
  expect(problems).toMatchObject([{ code: 'TEMPLATE_INVALID', message: expect.stringContaining(words) }]);
});
