import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { accountServer, PASSWORD } from '../../../test/support/accounts.ts';
import { margay } from '../../../test/support/command.ts';
import { folderWith, write } from '../../../test/support/files.ts';
import {
  claimsIn,
  client,
  DATABASES,
  database,
  identitySection,
  identityServer,
} from '../../../test/support/identity.ts';
import { visitorOf } from '../../../test/support/visitor.ts';

test.for(DATABASES)(
  'users are made, found, paged and changed, and a disabled one is out on every instance (%s)',
  async (kind, context) => {
    const beside = { Storage: (await database(kind, context)).Storage };
    const section = { IssuerUri: 'http://id.test', app: { AccessTokenType: 'Reference' } };
    const [one, two] = [await accountServer(section, { beside }), await accountServer(section, { beside })];
    const { admin } = one;
    const user = await one.addUser('Zoë 100%', { roles: ['clerk'], email: 'z@x.test', emailConfirmed: true });
    for (const name of ['a', 'b', 'c']) await one.addUser(name, { password: null });
    const names = async (query) =>
      (await admin('GET', `/identity/users?${query}`)).json.items.map(({ username }) => username);
    expect([
      await names('limit=2'),
      await names('offset=2&limit=2'),
      await names('search=%25'),
      await names('search=ZO%C3%8B'),
      await names('role=clerk'),
    ]).toEqual([['demo', 'a'], ['b', 'c'], ['Zoë 100%'], ['Zoë 100%'], ['Zoë 100%']]);
    const path = `/identity/users/${user.id}`;
    const read = (await admin('GET', path)).json;
    expect((await admin('PUT', path, read)).json).toEqual(read);
    expect((await admin('PUT', path, { Email: 'other@x.test' })).json.emailConfirmed).toBe(false);

    for (const change of [{ password: `${PASSWORD}` }, { isActive: false }]) {
      const visitor = visitorOf(two.url);
      await visitor.signIn('/connect/account', user);
      const { access_token, refresh_token } = (await two.password(user.username, PASSWORD)).json;
      expect((await two.introspect(access_token)).active).toBe(true);
      await admin('PUT', path, change);
      await admin('PUT', path, { isActive: true });
      expect([
        (await two.introspect(access_token)).active,
        (await two.refresh(refresh_token)).json.error,
        (await visitor.open('/connect/account')).heading,
      ]).toEqual([false, 'invalid_grant', 'Sign in']);
    }
    expect((await admin('DELETE', path)).status).toBe(204);
    expect((await admin('GET', path)).status).toBe(404);
    const events = (await admin('GET', `/identity/events?subject=${user.id}&limit=500`)).json.items;
    expect(events.map(({ type }) => type)).toEqual(
      expect.arrayContaining(['user-created', 'signed-in', 'password-changed', 'user-changed', 'user-removed']),
    );
    expect(JSON.stringify([events, one.logs])).not.toContain(PASSWORD);
  },
);

test('bad input is refused with its cause', async () => {
  const { admin } = await accountServer();
  const cases = [
    ['POST', 'users', '[', 400, 'JSON object'],
    ['POST', 'users', { usrname: 'a' }, 400, 'username'],
    ['POST', 'users', { username: 'DEMO' }, 409, 'Another user'],
    ['POST', 'users', { username: 'a', id: '1' }, 409, 'Another user'],
    ['POST', 'users', { username: 'a'.repeat(257) }, 400, '256'],
    ['POST', 'users', { username: 'a', password: 'weak' }, 400, 'at least 8'],
    ['POST', 'users', { username: 'a', isActive: 'false' }, 400, 'true or false'],
    ['POST', 'users', { username: 'a', claims: { sub: '1' } }, 400, 'claims'],
    ['PUT', 'users/1', {}, 409, 'settings file'],
    ['PUT', 'clients/app', {}, 409, 'settings file'],
    ['PUT', 'clients/new', { RequirePkse: false }, 400, 'RequirePkce'],
    ['PUT', 'clients/new', { RedirectUris: ['javascript:alert(1)'] }, 400, 'not an address'],
    ['PUT', 'clients/new', { ClientSecrets: [''] }, 400, 'Value'],
    ['PUT', 'clients/new', { ClientId: 'other' }, 400, 'ClientId'],
    ['PUT', 'providers/local', { Authority: 'https://id.test', ClientId: 'a' }, 400, 'local'],
    ['GET', 'users?search=%00', undefined, 400, 'NUL'],
    ['DELETE', 'grants/none', undefined, 404, 'unknown'],
  ];
  for (const [method, path, body, status, cause] of cases)
    expect([path, (await admin(method, `/identity/${path}`, body)).json]).toMatchObject([
      path,
      { status, detail: expect.stringContaining(cause) },
    ]);
});

test.for(DATABASES)(
  'clients, secrets, roles and providers act at once, and no secret can be read (%s)',
  async (kind, context) => {
    const { Storage, run } = await database(kind, context);
    const server = await accountServer(
      { KeyManagement: { EncryptionKeys: ['a-key-that-is-long-enough-0123456789'] } },
      { beside: { Storage } },
    );
    const { admin } = server;
    const made = await admin('PUT', '/identity/clients/job', client('job', 'password', { AllowOfflineAccess: true }));
    expect(made.status).toBe(201);
    await admin('PUT', '/identity/clients/job', { ...made.json.settings, ClientName: 'Job' });
    await admin('PUT', '/identity/permissions/refund', {});
    await admin('PUT', '/identity/roles/clerk', { permissions: ['refund'] });
    const user = await server.addUser('user', { roles: ['clerk'] });
    const ask = () => server.token({ grant_type: 'password', username: 'user', password: PASSWORD }, 'job');
    expect((await claimsIn(ask())).permission).toBe('refund');
    expect((await admin('DELETE', '/identity/permissions/refund')).status).toBe(409);
    await admin('DELETE', '/identity/roles/clerk');
    expect((await admin('GET', `/identity/users/${user.id}`)).json.roles).toEqual([]);

    const { refresh_token } = (await ask()).json;
    const { items } = (await admin('GET', '/identity/grants?clientId=job')).json;
    for (const { id } of items) await admin('DELETE', `/identity/grants/${id}`);
    expect((await server.refresh(refresh_token, 'job')).json.error).toBe('invalid_grant');

    await admin('PUT', '/identity/providers/corp', {
      Authority: 'https://id.test',
      ClientId: 'a',
      ClientSecret: 'the-secret-of-corp',
    });
    expect(
      (await admin('PUT', '/identity/providers/CORP', { Authority: 'https://id.test', ClientId: 'a' })).status,
    ).toBe(409);
    const shown = await Promise.all(
      ['clients', 'api-resources', 'providers', 'users'].map(
        async (list) => (await admin('GET', `/identity/${list}`)).text,
      ),
    );
    expect(shown.join()).not.toMatch(/the-secret|sealed|argon|demo-password|"Value"/);
    expect(JSON.stringify(await run('select * from margay_catalog'))).not.toContain('the-secret');
    await admin('DELETE', `/identity/clients/job/secrets/${made.json.settings.ClientSecrets[0].Id}`);
    expect((await ask()).json.error).toBe('invalid_client');
  },
);

test('an administrator who loses the role is out at once', async () => {
  const folder = folderWith();
  const section = {
    app: { AllowedScopes: ['admin'] },
    ApiResources: [{ Name: 'margay-admin', Scopes: ['admin'], UserClaims: ['role'] }],
  };
  const server = await identityServer(section, { folder, beside: { Administration: { Path: '/administration' } } });
  const [, password] = /now: (.*)/.exec((await margay(['identity', 'admin', 'root', '-c', folder])).stdout);
  const granted = await server.password('root', password);
  const [path, token] = [`/administration/identity/users/${(await claimsIn(granted)).sub}`, granted.json.access_token];
  expect(await server.status(path, { method: 'PUT', token, body: '{"roles":[]}' })).toBe(200);
  expect(await server.status(path, { method: 'PUT', token, body: '{"roles":["admin"]}' })).toBe(401);
});

test('a backup moves from SQLite to PostgreSQL, and a damaged one changes nothing', async (context) => {
  const old = await accountServer({ IssuerUri: 'http://id.test' });
  await old.addUser('user', { roles: ['clerk'] });
  const { refresh_token } = (await old.password('user', PASSWORD)).json;
  const file = join(old.folder, 'backup.jsonl');
  expect((await margay(['identity', 'backup', file, '-c', old.folder])).code).toBe(0);
  expect(statSync(file).mode & 0o777).toBe(0o600);
  expect((await margay(['identity', 'backup', file, '-c', old.folder])).stderr).toContain('exists');

  const { Storage, run } = await database('PostgreSQL', context);
  const folder = folderWith({ 'appsettings.json': { Storage, IdentityServer: identitySection() } });
  const restore = (path, ...more) => margay(['identity', 'restore', path, '-c', folder, ...more]);
  expect((await restore(file)).code).toBe(0);
  expect((await restore(file)).stderr).toContain('--replace');
  const text = readFileSync(file, 'utf8');
  for (const [damaged, cause] of [
    [text.replace(/\{"rows.*\n/, ''), 'end is missing'],
    [text.replaceAll('clerk', 'admin'), 'checksum'],
    ['{}', 'not a backup'],
  ]) {
    write(join(folder, 'damaged'), damaged);
    expect((await restore(join(folder, 'damaged'), '--replace')).stderr).toContain(cause);
  }
  expect(await run('select role from margay_user_roles')).toEqual([{ role: 'clerk' }]);
  const moved = await accountServer({ IssuerUri: 'http://id.test' }, { beside: { Storage } });
  expect(await moved.keys()).toEqual(await old.keys());
  expect((await claimsIn(moved.refresh(refresh_token))).role).toBe('clerk');
  await moved.addUser('next');
  expect((await moved.admin('GET', '/identity/events?search=user-created')).json.total).toBe(2);
  expect((await margay(['identity', 'backup', join(folder, 'again'), '-c', folder])).code).toBe(0);
});
