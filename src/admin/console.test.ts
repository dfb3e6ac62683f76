import { expect, test } from 'vitest';
import { ADMIN_SECRET, administered } from '../../test/support/admin.ts';
import { withSecretScheme } from '../../test/support/authority.ts';
import { browserPage, expectSoundPage } from '../../test/support/browser.ts';
import { routeAt } from '../../test/support/gateway.ts';
import { eventually, freePort, service } from '../../test/support/network.ts';
import { documented, documentOf, endPoint, keyed, operation } from '../../test/support/openapi.ts';

const MARKUP = '<img src=x onerror=alert(1)>';

async function consoleOf(context, settings) {
  const [gateway, page] = [await administered(settings), await browserPage(context)];
  await page.goto(`${gateway.url}/administration`);
  await page.getByLabel('Admin secret').fill(ADMIN_SECRET);
  await page.keyboard.press('Enter');
  await page.getByRole('heading', { name: 'Overview' }).waitFor();
  const [see, press, open] = [
    (text) => page.getByText(text).first().waitFor(),
    (name) => page.getByRole('button', { name, exact: true }).press('Enter'),
    (name) => page.getByRole('link', { name, exact: true }).first().press('Enter'),
  ];
  return { ...gateway, page, see, press, open };
}

test('a wrong secret is told, signing out forgets the token, and nothing is loaded from elsewhere', async (context) => {
  const { page, see, press } = await consoleOf(context, { Routes: [] });
  await press('Sign out');
  await see('Sign in to the console');
  await page.reload();
  await page.getByLabel('Admin secret').fill('wrong');
  await press('Use the secret');
  await see('That was not accepted.');
  await expectSoundPage(page, 'Sign in to the console');
  await page.getByLabel('Access token').fill('wrong');
  await press('Use the token');
  await see('The credentials are not valid');
  expect([...page.seen.hosts]).toEqual(['127.0.0.1']);
});

test('the map, the plots and the refusals follow the traffic, and a host is taken out', async (context) => {
  const [goods, dead] = [await service(), { port: await freePort() }];
  const fragile = {
    QoSOptions: { MinimumThroughput: 1, BreakDuration: 600_000 },
    HealthCheckOptions: { MaxFailures: 1 },
  };
  const { page, see, press, open, call, status } = await consoleOf(context, {
    Routes: [routeAt('/goods', goods), routeAt('/orders', dead, fragile), routeAt(`/${MARKUP}`, goods)],
  });
  for (const path of ['/goods', '/goods', '/orders', '/<b>bold']) await call(path);
  for (const text of ['breaker open', 'unwell', '1 failed', '2/min', MARKUP]) await see(text);
  await expectSoundPage(page, 'Overview');

  await open('Refusals');
  for (const text of ['SERVICE_UNREACHABLE', 'no route matches', 'GET /<b>bold']) await see(text);
  await expectSoundPage(page, 'Refusals');
  expect(await page.locator('main img, main b').count()).toBe(0);

  await open('Overview');
  await open('ANY /goods');
  await page.getByRole('img', { name: /^Requests a second.*Peaks: all (?!0\.$)/ }).waitFor();
  await press('Take out');
  await see('gets no new requests');
  await expectSoundPage(page, '/goods');
  expect(await status('/goods')).toBe(503);
  await page.keyboard.press('Enter');
  await see('is back in service');
});

test('a request is explained, a region purged, and the documents reviewed', async (context) => {
  const goods = await documented(documentOf({ [`/${MARKUP}`]: { get: operation() } }));
  const { Authentication } = withSecretScheme([]);
  const Routes = [
    keyed(goods, '/goods', '/goods', { CacheOptions: { TtlSeconds: 600, Region: 'shop' } }),
    routeAt('/orders', goods, {
      AuthenticationOptions: {
        AuthenticationProviderKeys: Object.keys(Authentication.Schemes),
        AllowedScopes: ['orders'],
      },
    }),
  ];
  const { page, see, press, open, call } = await consoleOf(context, {
    Routes,
    Authentication,
    SwaggerEndPoints: [endPoint('goods', goods)],
  });
  await open('Explain');
  await page.getByLabel('Path or URL').fill('/orders');
  await press('Explain');
  await see('It would be refused with 401');
  await page.getByLabel('Claims').fill('{"scope":"orders"}');
  await press('Explain');
  await see(`GET ${goods.url}/orders`);
  await expectSoundPage(page, 'Explain');

  await call('/goods');
  await open('Cache');
  await press('Purge shop');
  await see('The region shop is empty now.');
  await expectSoundPage(page, 'Cache');
  await call('/goods');
  expect(goods.seen).toHaveLength(2);

  await open('API docs');
  await see(`GET /${MARKUP}`);
  await expectSoundPage(page, 'API docs');
});

test('an edit is checked in place, reviewed, saved and rolled back, and never overwrites another', async (context) => {
  const goods = await service();
  const { page, see, press, open, status, admin } = await consoleOf(context, { Routes: [routeAt('/old', goods)] });
  await open('Configuration');
  const editor = page.getByRole('textbox', { name: 'Configuration' });
  await eventually(async () => expect(await editor.inputValue()).toContain('/old'));
  const saved = await editor.inputValue();
  await editor.fill(saved.replace('"/old"', '"new"'));
  await press('Line 4');
  expect(await editor.evaluate(({ value, selectionStart }) => value.slice(selectionStart, selectionStart + 22))).toBe(
    '"upstreamPathTemplate"',
  );
  await expectSoundPage(page, 'Configuration');

  await editor.fill(saved.replace('"/old"', '"/new"'));
  await press('Review and save');
  await page.locator('ins', { hasText: '"/new"' }).waitFor();
  await expectSoundPage(page, 'Save these changes?');
  expect(await status('/new')).toBe(404);
  await press('Save');
  await see('Saved as version 2');
  expect(await status('/new')).toBe(200);

  await press('Roll back to version 1');
  await press('Roll back');
  await see('Version 1 is served again');
  expect([await status('/new'), await editor.inputValue()]).toEqual([404, saved]);

  await editor.fill(saved.replace('"/old"', '"/mine"'));
  await admin('POST', '/routes', routeAt('/theirs', goods));
  await press('Review and save');
  await press('Save');
  await see('Someone else has saved a change');
  expect([await status('/theirs'), await editor.inputValue()]).toEqual([200, expect.stringContaining('/mine')]);
});

test('of 1,000 routes only a page is drawn, and the filter finds the rest', async (context) => {
  const Routes = Array.from({ length: 1000 }, (_, index) =>
    routeAt(`/route-${index}`, { port: 10_000 + (index % 100) }),
  );
  const { page, see } = await consoleOf(context, { Routes });
  await see('60 of 1,000');
  expect(await page.locator('*').count()).toBeLessThan(1500);
  await page.getByLabel('Filter').fill('route-999');
  await see('/route-999');
});
