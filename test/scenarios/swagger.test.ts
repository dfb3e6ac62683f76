import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { SECRET, sign, withSecretScheme } from '../support/authority.ts';
import { browserPage, fillSignIn } from '../support/browser.ts';
import { start } from '../support/command.ts';
import { example } from '../support/examples.ts';
import { PROJECT } from '../support/files.ts';
import { serve } from '../support/gateway.ts';
import { eventually, service } from '../support/network.ts';
import { documentOf, endPoint, keyed } from '../support/openapi.ts';

async function tryOut(page, path, type) {
  const block = page.locator('.opblock-get', { has: page.locator(`[data-path="${path}"]`) });
  if (!(await block.getAttribute('class')).includes('is-open'))
    await block.locator('.opblock-summary-control').first().click();
  await block.getByLabel('Media Type').first().waitFor();
  if (await block.getByRole('button', { name: 'Try it out' }).isVisible())
    await block.getByRole('button', { name: 'Try it out' }).click();
  if (type) await block.getByLabel('Media Type').first().selectOption(type);
  const [reply] = await Promise.all([
    page.waitForResponse((response) => response.url().endsWith(path)),
    block.getByRole('button', { name: 'Execute' }).click(),
  ]);
  await block.locator('.loading-container').waitFor({ state: 'detached' });
  return [reply.status(), reply.url(), await block.locator('.live-responses-table pre').first().textContent()];
}

async function widePage(context) {
  const page = await browserPage(context);
  await page.setViewportSize({ width: 1200, height: 900 });
  return page;
}

const api = (title) => {
  const schema = { type: 'string' };
  const document = documentOf(
    {
      '/api/list': {
        get: {
          responses: {
            200: { description: 'Fine.', content: { 'application/json': { schema }, 'application/xml': { schema } } },
          },
        },
      },
    },
    { info: { title, version: '1', description: '<img src=x onerror="document.title=1">' } },
  );
  return service(({ url, headers }, response) =>
    response
      .setHeader('Content-Type', 'text/plain')
      .end(url === '/swagger.json' ? JSON.stringify(document) : `${title} as ${headers.accept}`),
  );
};

test('one page lists three documents, and a pasted token takes "Try it out" through the gateway', async (context) => {
  const [page, auth] = [await widePage(context), await api('Sign-in')];
  const variables = {
    JWT_SECRET: SECRET,
    AUTH_PORT: `${auth.port}`,
    GOODS_PORT: `${(await api('Goods')).port}`,
    ORDERS_PORT: `${(await api('Orders')).port}`,
  };
  const { url } = await serve(example('swagger'), { variables });
  auth.stop();
  await page.goto(`${url}/swagger`);
  await page.getByRole('alert').getByText('could not be reached').waitFor();
  expect(await page.locator('#chooser option').allTextContents()).toEqual([
    'Sign-in - v1',
    'Goods - v1',
    'Orders',
    'All services',
  ]);

  await page.getByLabel('Document').selectOption('Goods - v1');
  expect((await tryOut(page, '/goods/list'))[0]).toBe(401);
  await page.locator('.auth-wrapper .authorize').click();
  await page.locator('.modal-ux input').fill(await sign({}));
  await page.locator('.modal-ux .authorize').click();
  await page.locator('.modal-ux .btn-done').click();
  expect(await tryOut(page, '/goods/list')).toEqual([200, `${url}/goods/list`, expect.stringMatching(/^Goods as /)]);
  expect((await tryOut(page, '/goods/list', 'application/xml'))[2]).toBe('Goods as application/xml');
  expect((await tryOut(page, '/goods/list', 'application/json'))[2]).toBe('Goods as application/json');
  await page.getByLabel('Document').selectOption('Orders');
  expect(await tryOut(page, '/orders/list')).toEqual([200, `${url}/orders/list`, expect.stringMatching(/^Orders as /)]);
  expect(await page.locator('.info .description p').first().innerHTML()).toBe('<img src="x">');
  // Chromium reports the handler while the sanitiser parses it, before it is removed.
  const blocked = page.seen.blocked.filter((message) => !message.includes('inline event handler'));
  expect([await page.title(), blocked, [...page.seen.hosts].filter(Boolean)]).toEqual(['APIs', [], ['127.0.0.1']]);
});

test('docs behind a scheme ask for a token first', async (context) => {
  const [page, goods] = [await widePage(context), await api('Goods')];
  const { Authentication } = withSecretScheme([]);
  const SwaggerOptions = { AuthenticationProviderKeys: Object.keys(Authentication.Schemes) };
  const { url } = await serve({
    Routes: [keyed(goods, '/{url}', '/api/{url}')],
    SwaggerEndPoints: [endPoint('goods', goods)],
    GlobalConfiguration: { SwaggerOptions },
    Authentication,
  });
  await page.goto(`${url}/swagger/index.html`);
  await page.getByLabel('Access token').fill(await sign({}));
  await page.keyboard.press('Enter');
  expect((await tryOut(page, '/list'))[0]).toBe(200);
});

test('the demo leaves a taken port alone, and its one sign-in opens the docs and the console', async (context) => {
  const [page, taken] = [await widePage(context), await service()];
  const demo = start(process.execPath, [join(PROJECT, 'bin/margay.js'), 'demo', '--port', taken.port]);
  await eventually(() => expect(demo.output).toContain('Ctrl+C'));
  const [url, password, file] = [/(\S+)\/swagger/, /password (\w+)/, /Edits to (\S+)/].map(
    (pattern) => pattern.exec(demo.output)[1],
  );
  await page.goto(`${url}/swagger?urls.primaryName=All+services`);
  await page.locator('.auth-wrapper .authorize').click();
  const signIn = page.locator('.auth-container', { hasText: 'PKCE' });
  await signIn.getByText('select all').click();
  const [popup] = await Promise.all([page.waitForEvent('popup'), signIn.locator('.authorize').click()]);
  await fillSignIn(popup, 'demo', password);
  await signIn.getByText('Authorized').waitFor();
  await signIn.locator('.btn-done').click();
  expect(await tryOut(page, '/overview')).toEqual([
    200,
    `${url}/overview`,
    expect.stringContaining('"customer": "demo"'),
  ]);

  await page.goto(`${url}/administration/console/`);
  await page.getByRole('button', { name: 'Sign in' }).click();
  await page.getByText('Aggregate of').waitFor();
  demo.child.kill('SIGTERM');
  expect([await demo.exited, existsSync(file), taken.seen]).toEqual([0, false, []]);
});
