import { expect, test } from 'vitest';
import { accountServer, PASSWORD, press } from '../../../test/support/accounts.ts';
import { browserPage, expectSoundPage, fillSignIn } from '../../../test/support/browser.ts';
import { claimsIn, client, secretOf } from '../../../test/support/identity.ts';
import { freePort, service } from '../../../test/support/network.ts';
import { authorizePath, VERIFIER, visitorOf } from '../../../test/support/visitor.ts';

async function federated(provider, section) {
  const port = await freePort();
  const RedirectUris = [`http://127.0.0.1:${port}/connect/signin-corp`];
  const corp = await accountServer(
    { Clients: [client('shop', 'Code', { RedirectUris, AllowedScopes: ['openid', 'profile', 'email'] })] },
    { host: 'localhost' },
  );
  const outside = {
    Name: 'corp',
    Authority: corp.origin,
    RequireHttpsMetadata: false,
    ClientId: 'shop',
    ClientSecret: secretOf('shop'),
    ...provider,
  };
  await corp.addUser('worker', { email: 'worker@corp.test', emailConfirmed: true, claims: { locale: 'staff' } });
  return { corp, server: await accountServer({ IdentityProviders: [outside], ...section }, { port }) };
}

test('an idp hint goes straight to an OpenID provider, whose user gets an account and mapped claims', async (context) => {
  const app = await service();
  const Clients = [client('wiki', 'Code', { RedirectUris: [app.url] })];
  const { server } = await federated({ AutoProvision: true, ClaimMappings: { role: 'locale' } }, { Clients });
  const page = await browserPage(context);
  await page.goto(server.url + authorizePath({ acr_values: 'idp:corp', client_id: 'wiki', redirect_uri: app.url }));
  expect(new URL(page.url()).hostname).toBe('localhost');
  await fillSignIn(page, 'worker', PASSWORD);
  await page.waitForURL(({ origin }) => origin === app.url);
  const fields = {
    grant_type: 'authorization_code',
    code: new URL(page.url()).searchParams.get('code'),
    redirect_uri: app.url,
    code_verifier: VERIFIER,
  };
  expect(await claimsIn(server.token(fields, 'wiki'))).toMatchObject({ idp: 'corp', role: 'staff', amr: ['external'] });
});

test('an outside identity joins the account with its address only on proof of both', async (context) => {
  const { server } = await federated({ AutoProvision: true });
  const { id } = await server.addUser('owner', { email: 'worker@corp.test', emailConfirmed: true });
  const linked = async () => (await server.admin('GET', `/identity/users/${id}/credentials`)).json;
  const page = await browserPage(context);
  await page.goto(`${server.url}/connect/account`);
  await press(page, 'Continue with corp');
  await page.waitForURL(/localhost/);
  await fillSignIn(page, 'worker', PASSWORD);
  await page.waitForURL(/127\.0\.0\.1.*login/);
  await fillSignIn(page, 'owner', PASSWORD);
  await expectSoundPage(page, 'Link this sign-in?');
  expect(await linked()).toEqual([]);
  await press(page, 'Link');
  await expectSoundPage(page, 'Your account');
  expect(await linked()).toMatchObject([{ label: 'corp: worker@corp.test' }]);
  await page.context().clearCookies({ domain: '127.0.0.1' });
  await page.reload();
  await press(page, 'Continue with corp');
  await page.getByText('signed in as owner').waitFor();
});

test("an OAuth 2 provider in GitHub's shape signs a user in, once, and only in the browser that left", async () => {
  const answers = {
    '/token': { access_token: 'theirs', token_type: 'bearer' },
    '/user': { id: 583231, login: 'octo' },
    '/user/emails': [{ email: 'octo@x.test', primary: true, verified: true }],
  };
  const hub = await service(({ url }, response) =>
    response.setHeader('Content-Type', 'application/json').end(JSON.stringify(answers[url])),
  );
  const at = (path) => `http://127.0.0.1:${hub.port}${path}`;
  const provider = {
    Name: 'hub',
    Type: 'GitHub',
    ClientId: 'a',
    ClientSecret: 'b',
    RequireHttpsMetadata: false,
    AutoProvision: true,
  };
  const server = await accountServer({
    IdentityProviders: [
      {
        ...provider,
        AuthorizationEndpoint: at('/authorize'),
        TokenEndpoint: at('/token'),
        UserInformationEndpoint: at('/user'),
      },
    ],
  });
  const visitor = visitorOf(server.url);
  const back = `/connect/signin-hub?code=1&state=${(await visitor.open(authorizePath({ acr_values: 'idp:hub' }))).returned.state}`;
  expect((await visitorOf(server.url).open(back)).status).toBe(400);
  const { sub } = await claimsIn(server.redeem(await visitor.open(back)));
  expect((await server.admin('GET', `/identity/users/${sub}`)).json).toMatchObject({
    username: 'octo@x.test',
    hasPassword: false,
  });
  expect((await visitor.open(back)).status).toBe(400);
});
