import { expect, test } from 'vitest';
import { accountServer, codeOf, fillIn, PASSWORD, press } from '../../../test/support/accounts.ts';
import { browserPage, expectSoundPage, fillSignIn } from '../../../test/support/browser.ts';
import { manualClock } from '../../../test/support/clock.ts';
import { check, route, routeAt } from '../../../test/support/gateway.ts';
import { CALLBACK, claimsIn } from '../../../test/support/identity.ts';
import { service } from '../../../test/support/network.ts';
import { authorizePath, visitorOf } from '../../../test/support/visitor.ts';

async function enrol(visitor, user, clock) {
  await visitor.signIn('/connect/account', user);
  const page = await visitor.open('/connect/add-authenticator');
  const [, key] = /name="key" value="(\w+)"/.exec(page.text);
  const saved = await visitor.submit(page, { key, code: codeOf(key, clock.now()) });
  return { key, recoveryCodes: [...saved.text.matchAll(/<li>([\w-]+)<\/li>/g)].map(([, code]) => code) };
}

test('a code works once, guesses are throttled, and neither a skipped step nor the password grant gets round it', async () => {
  const clock = manualClock();
  const server = await accountServer({}, { clock });
  const user = await server.addUser('user');
  const { key, recoveryCodes } = await enrol(visitorOf(server.url), user, clock);
  expect((await server.password('user', PASSWORD)).json.error).toBe('invalid_grant');

  async function answer(code, method = 'otp') {
    const visitor = visitorOf(server.url);
    const page = await visitor.signIn(authorizePath(), user);
    expect(page.heading).toBe('Confirm that it is you');
    for (const path of [authorizePath(), '/connect/account', '/connect/add-authenticator'])
      expect((await visitor.open(path)).heading).toMatch(/^(Sign in|Confirm that it is you)$/);
    const [, action] = /action="(.*?)"/.exec(page.text);
    return visitor.submit(
      { text: page.text.replace(action, `${action.replace(/method&#x3D;\w+/, '')}&method=${method}`) },
      { code },
    );
  }
  expect((await answer(codeOf(key, clock.now()))).returned).toBeUndefined();
  clock.advance(30_000);
  expect(await claimsIn(server.redeem(await answer(codeOf(key, clock.now()))))).toMatchObject({
    amr: ['pwd', 'otp', 'mfa'],
    acr: 'mfa',
  });
  expect((await answer(recoveryCodes[0], 'recovery')).returned.code).toBeDefined();
  expect((await answer(recoveryCodes[0], 'recovery')).returned).toBeUndefined();
  clock.advance(30_000);
  for (let count = 0; count < 5; count++) await answer('000000');
  expect((await answer(codeOf(key, clock.now()))).status).toBe(429);
});

test.for([
  ['user', {}, { requireTwoFactor: true }],
  ['role', { Roles: [{ Name: 'clerk', RequireTwoFactor: true }] }, { roles: ['clerk'] }],
  [
    'client',
    { app: { RequireTwoFactor: true, AllowedGrantTypes: ['Code', 'password'], RedirectUris: [CALLBACK] } },
    {},
  ],
])('a second factor can be required by %s', async ([, section, fields]) => {
  const server = await accountServer(section);
  const user = await server.addUser('user', fields);
  expect(
    (await visitorOf(server.url).signIn(authorizePath({ client_id: section.app ? 'app' : 'web' }), user)).heading,
  ).toBe('Add a second factor');
  expect((await server.password('user', PASSWORD)).json.error).toBe('invalid_grant');
});

test('a code comes by text message, and an outage of the webhook is told', async (context) => {
  const [webhook, page] = [await service(), await browserPage(context)];
  const server = await accountServer({
    TwoFactor: { Sms: { Url: `http://127.0.0.1:${webhook.port}/sms`, AllowedPrefixes: ['+64'] } },
  });
  await server.addUser('user');
  const typeCode = async () => {
    await page.getByLabel('Code', { exact: true }).waitFor();
    await fillIn(page, { Code: JSON.parse(webhook.seen.at(-1).body).code });
  };
  await page.goto(`${server.url}/connect/account`);
  await fillSignIn(page, 'user', PASSWORD);
  await press(page, 'Add: Text message');
  await fillIn(page, { 'Phone number': '+1 555 010 0000' });
  await page.getByText('No code can be sent').waitFor();
  await expectSoundPage(page, 'Add a phone number');
  await fillIn(page, { 'Phone number': '+64 21 555 0100' });
  await typeCode();
  await press(page, 'I have saved them');
  for (const isUp of [true, false]) {
    await page.context().clearCookies();
    await page.goto(`${server.url}/connect/account`);
    await fillSignIn(page, 'user', PASSWORD);
    if (!isUp) webhook.stop();
    await press(page, 'Send a code');
    if (isUp) await typeCode();
    await expectSoundPage(page, isUp ? 'Your account' : 'Confirm that it is you');
  }
  expect(await page.getByRole('alert').textContent()).toMatch(/could not be sent/);
  expect(webhook.seen.map(({ body }) => JSON.parse(body).to)).toEqual(['+64215550100', '+64215550100']);
});

test('a route can demand a second factor and permissions', async () => {
  const orders = await service();
  const demanding = (path, more) =>
    routeAt(path, orders, { AuthenticationOptions: { AuthenticationProviderKey: 'own', ...more } });
  const server = await accountServer(
    { Roles: [{ Name: 'customer', Permissions: ['read', 'pay'] }] },
    {
      beside: {
        Authentication: { Schemes: { own: { Type: 'IdentityServer', Audience: 'orders' } } },
        Routes: [
          demanding('/mfa', { RequireTwoFactor: true }),
          demanding('/pay', { RequiredPermissions: ['read', 'pay'] }),
          demanding('/refund', { RequiredPermissions: ['read', 'refund'] }),
        ],
      },
    },
  );
  const token = (await server.password()).json.access_token;
  const refused = await server.call('/mfa', { token });
  expect([refused.status, refused.headers['www-authenticate']]).toEqual([
    401,
    'Bearer error="insufficient_user_authentication", acr_values="mfa"',
  ]);
  expect([await server.status('/pay', { token }), await server.status('/refund', { token })]).toEqual([200, 403]);
  for (const AuthenticationOptions of [{ RequireTwoFactor: true }, { RequiredPermissions: ['pay'] }])
    expect(check({ Routes: [route(orders, { AuthenticationOptions })] }).errors).toEqual(['SCHEME_UNDEFINED']);
});
