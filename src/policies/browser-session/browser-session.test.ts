import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { accountServer, PASSWORD } from '../../../test/support/accounts.ts';
import { manualClock } from '../../../test/support/clock.ts';
import { folderWith } from '../../../test/support/files.ts';
import { check, route, routeAt, serve } from '../../../test/support/gateway.ts';
import { client, secretOf } from '../../../test/support/identity.ts';
import { freePort, post, service } from '../../../test/support/network.ts';
import { visitorOf } from '../../../test/support/visitor.ts';

async function gatewayWithSessions({ scheme, app, clock = manualClock() } = {}) {
  const [port, orders] = [await freePort(), await service()];
  const url = `http://127.0.0.1:${port}`;
  const spa = client('spa', 'Code', {
    RedirectUris: [`${url}/bff/callback`],
    BackChannelLogoutUri: `${url}/bff/backchannel`,
    AllowOfflineAccess: true,
    AccessTokenLifetime: 20,
    ...app,
  });
  const provider = await accountServer({ Clients: [spa] });
  const user = await provider.addUser('user');
  const cookie = {
    Type: 'Cookie',
    Authority: provider.origin,
    RequireHttpsMetadata: false,
    ClientId: 'spa',
    ClientSecret: secretOf('spa'),
    Scopes: ['orders.read', 'offline_access'],
    ...scheme,
  };
  const path = join(folderWith(), 'sessions.db');
  const guarded = (at, key) =>
    routeAt(at, orders, { AuthenticationOptions: { AuthenticationProviderKey: key, AllowedScopes: ['orders.read'] } });
  const settings = {
    Storage: { Database: path },
    Authentication: { Schemes: { cookie, other: { ...cookie, ClientId: 'web', Path: '/other' } } },
    Routes: [guarded('/orders', 'cookie'), guarded('/elsewhere', 'other'), routeAt('/open', orders)],
  };
  const gateway = await serve(settings, { port, clock });
  const [browser, atProvider] = [visitorOf(url), visitorOf(provider.url)];
  const leave = async (query = '') =>
    (
      await atProvider.signIn((await browser.open(`/bff/login${query}`)).location.slice(provider.origin.length), user)
    ).location.slice(url.length);
  const headers = (more) => ({
    headers: { Cookie: `margay.session.bff=${browser.cookies.get('margay.session.bff')}`, ...more },
  });
  return {
    ...gateway,
    settings,
    path,
    clock,
    provider,
    user,
    orders,
    browser,
    leave,
    headers,
    signIn: async () => browser.open(await leave()),
  };
}

test('a page is sent to sign in, and a script gets 401; only the browser that left can come back', async () => {
  const { call, status, url, browser, leave } = await gatewayWithSessions();
  expect((await call('/orders?a=1', { headers: { Accept: 'text/html' } })).headers.location).toBe(
    `${url}/bff/login?returnUrl=%2Forders%3Fa%3D1`,
  );
  expect(await status('/orders')).toBe(401);
  for (const returnUrl of ['//evil.test', '/\\evil.test', 'https://evil.test', '/\t/evil.test', '@evil.test'])
    expect(await status(`/bff/login?${new URLSearchParams({ returnUrl })}`)).toBe(400);
  const back = await leave('?returnUrl=/orders');
  const stranger = visitorOf(url);
  await stranger.open('/bff/login');
  expect((await stranger.open(back)).status).toBe(400);
  const arrived = await browser.open(back);
  expect([arrived.location, arrived.headers['set-cookie'][0]]).toEqual([
    `${url}/orders`,
    expect.stringContaining('HttpOnly; SameSite=Lax'),
  ]);
  expect((await browser.open(back)).status).toBe(400);
});

test('services get the token and never the cookie; the database holds neither; other sites cannot act', async () => {
  const { signIn, status, headers, orders, url, path, browser } = await gatewayWithSessions();
  await signIn();
  const handle = browser.cookies.get('margay.session.bff');
  expect(await status('/orders', headers({ Authorization: 'Bearer mine' }))).toBe(200);
  await status('/open', { headers: { Cookie: `a=1; margay.session.bff=${handle}; b=2` } });
  const [guarded, open] = orders.seen.map((seen) => seen.headers);
  expect([guarded.authorization.slice(0, 10), guarded.cookie, open.authorization, open.cookie]).toEqual([
    'Bearer eyJ',
    undefined,
    undefined,
    'a=1; b=2',
  ]);
  const stored = readFileSync(path, 'latin1') + readFileSync(`${path}-wal`, 'latin1');
  for (const secret of [handle, guarded.authorization.split('.')[2]]) expect(stored).not.toContain(secret);
  expect(await status('/elsewhere', { headers: { Cookie: `margay.session.other=${handle}` } })).toBe(401);

  const posts = [
    [{}, 403],
    [{ Origin: 'http://evil.test' }, 403],
    [{ 'Sec-Fetch-Site': 'same-site', Origin: url }, 403],
    [{ Origin: url }, 200],
    [{ 'X-CSRF': '1' }, 200],
  ];
  for (const [more, expected] of posts)
    expect(await status('/orders', { method: 'POST', ...headers(more) })).toBe(expected);
  const upgrade = {
    Connection: 'Upgrade',
    Upgrade: 'websocket',
    'Sec-WebSocket-Version': '13',
    'Sec-WebSocket-Key': 'dGhlIHNhbXBsZSBub25jZQ==',
    Origin: 'http://evil.test',
  };
  expect(await status('/orders', headers(upgrade))).toBe(403);
  expect(await status('/bff/logout', headers({ 'Sec-Fetch-Site': 'same-origin' }))).toBe(403);
  expect(await status('/bff/logout', { method: 'POST', ...headers({ Origin: url }) })).toBe(303);
  expect(await status('/orders', headers())).toBe(401);
});

test('two instances refresh a one-time token once, and the session ends at its time', async () => {
  const first = await gatewayWithSessions({ scheme: { ExpireTimeSpan: '00:00:40' } });
  const { clock, headers, orders } = first;
  const second = await serve(first.settings, { clock });
  await first.signIn();
  await first.status('/orders', headers());
  clock.advance(15_000);
  const statuses = await Promise.all(
    [first, second, first, second, first, second].map(({ status }) => status('/orders', headers())),
  );
  expect(new Set(statuses)).toEqual(new Set([200]));
  clock.advance(6000);
  expect(await second.status('/orders', headers())).toBe(200);
  expect(new Set(orders.seen.map((seen) => seen.headers.authorization)).size).toBe(2);
  clock.advance(20_000);
  expect(await first.status('/orders', headers())).toBe(401);
});

test("a provider's outage spares a valid token, and refuses an expired one", async () => {
  const { signIn, provider, clock, status, call, headers } = await gatewayWithSessions();
  await signIn();
  await provider.close();
  clock.advance(15_000);
  expect(await status('/orders', headers())).toBe(200);
  clock.advance(6000);
  expect((await call('/orders', headers())).json.code).toBe('AUTHORITY_UNAVAILABLE');
});

test.for([true, false])('a user who is disabled at the provider is out (told by back channel: %s)', async (isTold) => {
  const { signIn, provider, user, clock, status, headers, url } = await gatewayWithSessions({
    app: isTold ? {} : { BackChannelLogoutUri: undefined },
  });
  await signIn();
  const notALogoutToken = (await provider.password('user', PASSWORD)).json.access_token;
  expect((await post(url, '/bff/backchannel', { logout_token: notALogoutToken })).status).toBe(400);
  expect(await status('/orders', headers())).toBe(200);
  await provider.admin('PUT', `/identity/users/${user.id}`, { isActive: false });
  if (!isTold) clock.advance(15_000);
  expect(await status('/orders', headers())).toBe(401);
});

test('a scheme without a provider, on plain HTTP or with a shared Path is an error', () => {
  const whole = { Type: 'Cookie', Authority: 'https://id.test', ClientId: 'a' };
  for (const Schemes of [
    { a: { ...whole, Authority: undefined } },
    { a: { ...whole, Authority: 'http://id.test' } },
    { a: whole, b: whole },
  ])
    expect(check({ Authentication: { Schemes }, Routes: [route({ port: 1 })] }).errors).toEqual(['SCHEME_INVALID']);
});
