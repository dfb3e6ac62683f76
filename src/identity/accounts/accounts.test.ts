import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { accountServer, mailbox, PASSWORD } from '../../../test/support/accounts.ts';
import { manualClock } from '../../../test/support/clock.ts';
import { eventually } from '../../../test/support/network.ts';
import { visitorOf } from '../../../test/support/visitor.ts';

const pathOf = (link) => link.slice(link.indexOf('/connect/'));

async function send(visitor, path, fields) {
  return visitor.submit(await visitor.open(path), fields);
}

test('registration is off unless switched on', async () => {
  expect(await (await accountServer()).status('/connect/register')).toBe(404);
});

test('no page tells whether an account exists, and links ignore the Host', async () => {
  const mail = await mailbox();
  const server = await accountServer({ Mail: mail.Mail, Accounts: { AllowRegistration: true } });
  await server.addUser('known', { email: 'known@x.test', emailConfirmed: true });
  const visitor = visitorOf(server.url, { Host: 'evil.test' });
  for (const path of ['/connect/register', '/connect/forgot']) {
    const pages = [];
    for (const email of ['known@x.test', 'other@x.test'])
      pages.push(
        (await send(visitor, path, { email, password: PASSWORD })).text
          .replace(email, '')
          .replace(/nonce="[^"]*"/g, ''),
      );
    expect(pages[0]).toContain('Check your mail');
    expect(pages[0]).toBe(pages[1]);
  }
  await eventually(() => expect(mail.letters).toHaveLength(3));
  for (const { text } of mail.letters) expect(text).toContain(`${server.origin}/connect/`);
});

test('a link expires, and mail to one address is throttled', async () => {
  const [mail, clock] = [await mailbox(), manualClock()];
  const server = await accountServer({ Mail: mail.Mail }, { clock });
  await server.addUser('known', { email: 'known@x.test', emailConfirmed: true });
  const visitor = visitorOf(server.url);
  const statuses = [];
  for (let count = 0; count < 6; count++)
    statuses.push((await send(visitor, '/connect/forgot', { email: 'known@x.test' })).status);
  expect(statuses).toEqual([200, 200, 200, 200, 200, 429]);
  await eventually(() => expect(mail.letters).toHaveLength(5));
  const link = pathOf(await mail.nextLink());
  clock.advance(3_599_000);
  expect((await visitor.open(link)).heading).toBe('Set a new password');
  clock.advance(1001);
  expect((await visitor.open(link)).heading).toBe('This link no longer works');
  expect(JSON.stringify(server.logs)).not.toContain(link.split('=')[1]);
});

test('a mail outage is told and makes no account; without a server, mail goes to a folder', async () => {
  const mail = await mailbox();
  const Accounts = { AllowRegistration: true };
  const [down, local] = [await accountServer({ Mail: mail.Mail, Accounts }), await accountServer({ Accounts })];
  await mail.close();
  const fields = { email: 'new@x.test', password: PASSWORD };
  for (const path of ['/connect/register', '/connect/forgot'])
    expect((await send(visitorOf(down.url), path, fields)).status).toBe(503);
  expect((await down.admin('GET', '/identity/users?search=new')).json.total).toBe(0);
  await send(visitorOf(local.url), '/connect/register', fields);
  const { folder } = local.logs.find(({ msg }) => msg.includes('No SMTP server'));
  expect(readdirSync(folder)).toHaveLength(1);
});

test('changing the password ends other sessions and refresh tokens, and a new address needs its link', async () => {
  const mail = await mailbox();
  const server = await accountServer({ Mail: mail.Mail, Password: { RequiredLength: 12 } });
  const user = await server.addUser('user');
  const [here, there] = [visitorOf(server.url), visitorOf(server.url)];
  for (const visitor of [here, there]) await visitor.signIn('/connect/account', user);
  const { refresh_token } = (await server.password('user', PASSWORD)).json;
  expect((await send(here, '/connect/password', { current: PASSWORD, password: 'Short-pass1' })).text).toContain(
    'at least 12',
  );
  expect((await send(here, '/connect/password', { current: 'wrong', password: `${PASSWORD}2` })).text).toContain(
    'not right',
  );
  expect((await send(here, '/connect/password', { current: PASSWORD, password: `${PASSWORD}2` })).heading).toBe(
    'Your account',
  );
  expect((await there.open('/connect/account')).heading).toBe('Sign in');
  expect((await server.refresh(refresh_token)).json.error).toBe('invalid_grant');

  await send(here, '/connect/email', { email: 'mine@x.test' });
  expect((await server.admin('GET', `/identity/users/${user.id}`)).json.email).toBeNull();
  await send(here, pathOf(await mail.nextLink()), {});
  expect((await server.admin('GET', `/identity/users/${user.id}`)).json).toMatchObject({
    email: 'mine@x.test',
    emailConfirmed: true,
  });
});

test("the account page ends one's own sessions and grants, and nobody else's", async () => {
  const server = await accountServer();
  const [user, other] = [await server.addUser('user'), await server.addUser('other')];
  const [here, there, stranger] = [1, 2, 3].map(() => visitorOf(server.url));
  await there.signIn('/connect/account', user);
  const [session] = (await server.admin('GET', '/identity/sessions')).json.items;
  const { refresh_token } = (await server.password('user', PASSWORD)).json;
  await stranger.submit(await stranger.signIn('/connect/account', other), { end: session.id });
  expect((await there.open('/connect/account')).heading).toBe('Your account');
  const page = await here.signIn('/connect/account', user);
  await here.submit(page, { end: session.id });
  expect((await there.open('/connect/account')).heading).toBe('Sign in');
  await here.submit(page, { revoke: 'app' });
  expect((await server.refresh(refresh_token)).json.error).toBe('invalid_grant');
});
