import { createHmac } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { codeOf, fillIn, mailbox, PASSWORD, press } from '../support/accounts.ts';
import { browserPage, expectSoundPage, fillSignIn } from '../support/browser.ts';
import { margay } from '../support/command.ts';
import { example } from '../support/examples.ts';
import { write } from '../support/files.ts';
import { serve } from '../support/gateway.ts';
import { freePort, post, service } from '../support/network.ts';

async function shop(context) {
  const [folder, port, orders, mail, page] = [
    example('accounts'),
    await freePort(),
    await service('the orders'),
    await mailbox(),
    await browserPage(context),
  ];
  for (const name of ['appsettings.json', 'ocelot.json'])
    write(
      join(folder, name),
      readFileSync(join(folder, name), 'utf8')
        .replace(/5000|5001/g, (old) => (old === '5000' ? port : orders.port))
        .replace('"Accounts"', `"Mail": ${JSON.stringify(mail.Mail)}, $&`),
    );
  const made = await margay(['identity', 'admin', 'root', '-c', folder]);
  const [, rootPassword] = /shown only now: (.*)/.exec(made.stdout) ?? expect.fail(made.stderr);
  const gateway = await serve(folder, { port });
  return {
    ...gateway,
    origin: `http://localhost:${port}`,
    orders,
    mail,
    page,
    rootPassword,
    lastClaims: () => decodeJwt(orders.seen.at(-1).headers.authorization.slice(7)),
  };
}

async function register({ page, mail, origin }) {
  await page.goto(`${origin}/orders?page=2`);
  await expectSoundPage(page, 'Sign in');
  await press(page, 'Create an account');
  await expectSoundPage(page, 'Create an account');
  await fillIn(page, { 'Email address': 'new@shop.test', Password: 'New@shop.test-1' });
  await page.getByText('must not hold your name').waitFor();
  await fillIn(page, { Password: PASSWORD });
  await expectSoundPage(page, 'Check your mail');
  await page.goto(await mail.nextLink());
  await expectSoundPage(page, 'Confirm your address');
  await fillIn(page, { Password: PASSWORD });
  await press(page, 'Allow');
  await page.waitForURL(`${origin}/orders?page=2`);
}

test('a user registers, shops with no token in the browser, resets the password and signs out', async (context) => {
  const site = await shop(context);
  const { page, origin, orders, mail, lastClaims } = site;
  await register(site);
  expect(lastClaims()).toMatchObject({ role: 'customer', permission: 'orders.read', acr: 'sfa' });
  expect(orders.seen.at(-1).headers.cookie).toBeUndefined();
  expect(await page.evaluate('document.cookie')).toBe('');
  expect(await page.evaluate("fetch('/orders', { method: 'POST' }).then((reply) => reply.status)")).toBe(200);
  const user = await page.evaluate("fetch('/bff/user').then((reply) => reply.text())");
  expect(user).not.toContain('eyJ');

  await page.goto(`${origin}/connect/account`);
  await expectSoundPage(page, 'Your account');
  await page.goto(`${origin}/connect/forgot`);
  await expectSoundPage(page, 'Reset your password');
  await fillIn(page, { 'Email address': 'NEW@shop.test' });
  const link = await mail.nextLink();
  await page.goto(link);
  await expectSoundPage(page, 'Set a new password');
  await fillIn(page, { 'New password': `${PASSWORD}2` });
  await expectSoundPage(page, 'Your password is changed');
  await page.goto(link);
  await expectSoundPage(page, 'This link no longer works');

  await page.goto(`${origin}/orders`);
  await fillSignIn(page, 'new@shop.test', `${PASSWORD}2`);
  await press(page, 'Allow');
  await page.waitForURL(`${origin}/orders`);
  await page
    .goto(await page.evaluate("fetch('/bff/user').then((reply) => reply.json()).then((user) => user.logoutUrl)"))
    .catch(() => {});
  await page.goto(`${origin}/orders`);
  await expectSoundPage(page, 'Sign in');
}, 120_000);

test('a route asks for a second factor, which is an authenticator app and then a passkey alone', async (context) => {
  const site = await shop(context);
  const { page, origin, lastClaims } = site;
  const devtools = await page.context().newCDPSession(page);
  await devtools.send('WebAuthn.enable');
  await devtools.send('WebAuthn.addVirtualAuthenticator', {
    options: {
      protocol: 'ctap2',
      transport: 'internal',
      hasResidentKey: true,
      hasUserVerification: true,
      isUserVerified: true,
    },
  });
  await register(site);
  await page.goto(`${origin}/payout`);
  await expectSoundPage(page, 'Add a second factor');
  await press(page, 'Authenticator app');
  await expectSoundPage(page, 'Add an authenticator app');
  await fillIn(page, { Code: codeOf(await page.locator('[name=key]').inputValue()) });
  await expectSoundPage(page, 'Save your recovery codes');
  await press(page, 'I have saved them');
  await press(page, 'Allow');
  await page.waitForURL(`${origin}/payout`);
  expect(lastClaims()).toMatchObject({ amr: ['pwd', 'otp', 'mfa'], acr: 'mfa' });

  await page.goto(`${origin}/connect/account`);
  await press(page, 'Add: Passkey');
  await expectSoundPage(page, 'Add a passkey');
  await fillIn(page, { 'A name for it': '<b>Laptop' });
  await page.getByText('Passkey: <b>Laptop').waitFor();

  await page.context().clearCookies();
  await page.goto(`${origin}/payout`);
  await fillSignIn(page, 'new@shop.test', PASSWORD);
  await expectSoundPage(page, 'Confirm that it is you');
  await page.context().clearCookies();
  await page.goto(`${origin}/payout`);
  await press(page, 'Use a passkey');
  await expectSoundPage(page, 'Sign in with a passkey');
  await press(page, 'Use a passkey');
  await press(page, 'Allow');
  await page.waitForURL(`${origin}/payout`);
  expect(lastClaims().amr).not.toContain('pwd');
  expect(lastClaims().acr).toBe('mfa');
}, 120_000);

test('the first administrator manages users and clients in the console', async (context) => {
  const { page, origin, rootPassword, lastClaims, url } = await shop(context);
  page.on('dialog', (dialog) => dialog.accept());
  const see = (text) => page.getByText(text).first().waitFor();
  await page.goto(`${origin}/administration`);
  await page.getByRole('button', { name: /^Sign in/ }).click();
  await fillSignIn(page, 'root', rootPassword);
  await press(page, 'Identity');
  await press(page, 'Add a user');
  await page.getByLabel('Username').fill('<i>buyer');
  await page.getByLabel('New password').fill(PASSWORD);
  await page.getByLabel('Roles').fill('customer');
  await page.getByLabel('Claims').fill('{ "country": "NZ", "national_id": "123" }');
  await press(page, 'Save');
  await see('user-created');
  await expectSoundPage(page, '<i>buyer');
  await press(page, 'Clients');
  await press(page, 'Add one');
  await page.getByLabel('Name', { exact: true }).fill('job');
  await page.getByLabel('Settings').fill('{ "AllowedGrantTypes": "ClientCredentials", "AllowedScopes": "orders" }');
  await press(page, 'Save');
  await press(page, 'Make a secret');
  const client_secret = (await page.getByText('shown only now').textContent()).split(': ')[1];
  await expectSoundPage(page, 'job');
  const ask = () => post(url, '/connect/token', { grant_type: 'client_credentials', client_id: 'job', client_secret });
  expect((await ask()).status).toBe(200);
  await press(page, 'Remove');
  await see('There are none.');
  expect((await ask()).status).toBe(400);
  for (const [tab, text] of [
    ['Users', '<i>buyer'],
    ['Roles', 'orders.refund'],
    ['Sessions', 'Revoke'],
    ['Events', 'entry-changed'],
  ]) {
    await press(page, tab);
    await see(text);
    await expectSoundPage(page, tab);
  }

  await page.context().clearCookies();
  await page.goto(`${origin}/orders`);
  await fillSignIn(page, '<i>buyer', PASSWORD);
  await press(page, 'Allow');
  await page.waitForURL(`${origin}/orders`);
  const national_id = createHmac('sha256', 'replace-this-with-a-secret-of-your-own').update('123').digest('hex');
  expect(lastClaims()).toMatchObject({ role: 'customer', country: 'NZ', shipping: 'domestic', national_id });
}, 120_000);
