import { createHmac } from 'node:crypto';
import { join } from 'node:path';
import { hash } from '@node-rs/argon2';
import { expect, test } from 'vitest';
import { SECRET } from '../support/authority.ts';
import { browserPage, expectSoundPage, fillSignIn } from '../support/browser.ts';
import { start } from '../support/command.ts';
import { PROJECT } from '../support/files.ts';
import { DATABASES, database } from '../support/identity.ts';
import { eventually } from '../support/network.ts';

async function runExample(context, kind, more) {
  const store = await database(kind, context);
  const env = {
    Storage__Database: store.Storage.Database,
    CLAIM_SECRET: SECRET,
    DEMO_PASSWORD: 'demo-password',
    ...more,
  };
  const example = start(process.execPath, [join(PROJECT, 'examples/single-sign-on/start.js')], { env });
  await eventually(() => expect(example.output).toContain('Sign in at one'));
  const [shop, reports] = example.output.match(/(?<=: +)http:\S+/g);
  const page = await browserPage(context);
  const signInAt = async (app) => {
    await page.goto(app);
    await page.getByRole('link', { name: 'Sign in' }).click();
  };
  const orders = async () => JSON.parse(await page.locator('pre').textContent());
  return { store, shop, reports, page, signInAt, orders, example };
}

test.for(DATABASES)(
  'on %s, one sign-in serves two apps and an API, and one sign-out ends both',
  async (kind, context) => {
    const { shop, reports, page, signInAt, orders, example } = await runExample(context, kind);
    await signInAt(shop);
    await expectSoundPage(page, 'Sign in');
    await fillSignIn(page, 'demo', 'demo-password');
    expect(await orders()).toMatchObject({
      customer: '1',
      role: ['customer', 'reviewer'],
      country: ['NZ'],
      national_id: [createHmac('sha256', SECRET).update('000-0000').digest('hex')],
    });

    await signInAt(reports);
    await page.getByText('Hello, Demo user').waitFor();

    await page.goto(shop);
    await page.getByRole('link', { name: 'Sign out' }).click();
    await page.getByRole('link', { name: 'Sign in' }).waitFor();
    expect(page.url()).toBe(`${shop}/`);
    await signInAt(reports);
    await expectSoundPage(page, 'Sign in');
    expect([...page.seen.hosts]).toEqual(['localhost']);
    expect(example.output).not.toContain('oidc-provider');
  },
);

test('a user from the database denies, then allows part, and is asked again until all is remembered', async (context) => {
  const { store, reports, page, signInAt, orders } = await runExample(context, 'SQLite', {
    REPORTS_NEEDS_CONSENT: 'true',
  });
  await store.run(`
    insert into margay_users (id, username, normalized_username, password_hash, claims)
      values ('2', 'Stored', 'stored', '${await hash('stored-password')}', '{"name": "Stored user", "country": "KE"}');
    insert into margay_roles (name) values ('customer');
    insert into margay_user_roles (user_id, role) values ('2', 'customer')`);

  await signInAt(reports);
  await fillSignIn(page, 'stored', 'stored-password');
  await expectSoundPage(page, 'Allow Reports?');
  await page.getByRole('button', { name: 'Deny' }).click();
  await page.getByText('Not signed in: access_denied').waitFor();

  await signInAt(reports);
  await page.getByLabel('Read your orders').uncheck();
  await page.getByRole('button', { name: 'Allow' }).click();
  expect(await orders()).toMatchObject({ status: 401 });

  await page.goto(`${reports}/login`);
  await page.getByRole('button', { name: 'Allow' }).click();
  expect(await orders()).toMatchObject({ customer: '2', role: ['customer'], country: ['KE'] });
  await page.goto(`${reports}/login`);
  await page.getByText('Hello, Stored user').waitFor();
});
