import * as oidc from 'openid-client';
import { expect, test } from 'vitest';
import { ADMIN, ADMIN_FORM, ADMIN_SECRET, adminAt, administered } from '../../test/support/admin.ts';
import { manualClock } from '../../test/support/clock.ts';
import { folderWith } from '../../test/support/files.ts';
import { check, route, serve } from '../../test/support/gateway.ts';
import { DEMO, identityServer } from '../../test/support/identity.ts';
import { call, post, service } from '../../test/support/network.ts';
import { readSchemes } from '../policies/authenticate/schemes.ts';
import { OPERATIONS } from './api.ts';

const statusOf = ({ url }, token) => call(url, '/administration/configuration', { token }).then(({ status }) => status);

test('it is off unless configured, and never open', async () => {
  expect(
    await statusOf(await serve({ Routes: [], GlobalConfiguration: { AdministrationPath: '/administration' } })),
  ).toBe(404);
  const errorsOf = (Administration) => check({ Routes: [], Administration }).errors;
  expect([{ Path: '/admin' }, { Secret: 'short' }, { Scheme: 'Unknown' }].map(errorsOf)).toEqual([
    ['KEY_MISSING'],
    ['SECRET_WEAK'],
    ['SCHEME_UNDEFINED'],
  ]);
});

test('every call needs the token', async () => {
  const gateway = await administered({ Routes: [route(await service())] });
  for (const { method, path } of [
    ...OPERATIONS,
    { method: 'GET', path: '/unknown' },
    { method: 'OPTIONS', path: '/routes' },
  ]) {
    const reply = await gateway.call(`/Administration${path.replace(/\{\w+\}/, '1')}`, { method });
    expect([path, reply.status, reply.headers['www-authenticate']]).toEqual([path, 401, 'Bearer']);
  }
});

test("Ocelot's token request works, and its token lasts an hour on every instance with the secret", async () => {
  const clock = manualClock();
  const [one, two] = [await administered({}), await administered({}, { clock })];
  const stranger = await serve(
    folderWith({ 'ocelot.json': { Administration: { Secret: 'another-secret-0123456789' } } }),
  );
  const metadata = (await one.call('/administration/.well-known/openid-configuration')).json;
  const standard = new oidc.Configuration(metadata, 'admin', undefined, oidc.ClientSecretBasic(ADMIN_SECRET));
  oidc.allowInsecureRequests(standard);
  const { access_token: token, expires_in } = await oidc.clientCredentialsGrant(standard, { scope: 'admin' });
  const [head, payload] = token.split('.');
  expect([
    expires_in,
    await statusOf(two, token),
    await statusOf(stranger, token),
    await statusOf(one, `${head}.${payload}.`),
  ]).toEqual([3600, 200, 401, 401]);
  clock.advance(3_700_000);
  expect(await statusOf(two, token)).toBe(401);
});

test('wrong requests for a token are refused, and guessing is slowed', async () => {
  const { url, logs } = await administered({});
  const errorOf = async (more) =>
    (await post(url, '/administration/connect/token', { ...ADMIN_FORM, ...more })).json.error;
  const wrong = [
    { client_secret: 'wrong-guess' },
    { client_secret: undefined },
    { client_id: 'other' },
    { grant_type: 'password' },
    { scope: 'other' },
  ];
  expect(await Promise.all(wrong.map(errorOf))).toEqual([
    'invalid_client',
    'invalid_client',
    'invalid_client',
    'unsupported_grant_type',
    'invalid_scope',
  ]);
  await Promise.all(Array(30).fill(wrong[0]).map(errorOf));
  expect(await errorOf({})).toBe('slow_down');
  expect(JSON.stringify(logs)).not.toMatch(/wrong-guess|admin-secret/);
});

test("the identity server's tokens need the audience, the scope, and a user's the role", async () => {
  const server = await identityServer(
    {
      ApiResources: [{ Name: 'margay-admin', Scopes: ['admin', 'look'], UserClaims: ['role'] }, { Name: 'orders' }],
      app: { AllowedScopes: ['admin', 'look', 'orders'] },
      // One has the client's id as subject.
      Users: [
        DEMO,
        { ...DEMO, SubjectId: 'app', Username: 'twin' },
        { ...DEMO, SubjectId: '2', Username: 'boss', Roles: ['admin'] },
      ],
    },
    { beside: { Administration: { Path: '/administration' } } },
  );
  async function statusWith(scope, username) {
    const grant = username
      ? { grant_type: 'password', username, password: DEMO.Password }
      : { grant_type: 'client_credentials' };
    return statusOf(server, (await server.token({ ...grant, scope })).json.access_token);
  }
  expect([await statusWith('admin'), await statusWith('look'), await statusWith('orders')]).toEqual([200, 403, 401]);
  expect([
    await statusWith('admin', 'boss'),
    await statusWith('admin', 'demo'),
    await statusWith('admin', 'twin'),
    await statusWith('orders', 'boss'),
  ]).toEqual([200, 403, 403, 401]);
});

test('a scheme that takes any audience on routes does not here', async () => {
  const Secret = 's'.repeat(40);
  const gateway = await serve(
    folderWith({
      'ocelot.json': {
        Authentication: { Schemes: { Any: { Secret, ValidateAudience: false, ValidateIssuer: false } } },
        Administration: { Scheme: 'Any' },
      },
    }),
  );
  const tokenFor = (aud) =>
    gateway.gateway.current.context.once(readSchemes).byName.get('Any').issue({ aud, scope: 'admin', role: 'admin' });
  expect([
    await statusOf(gateway, await tokenFor('orders')),
    await statusOf(gateway, await tokenFor('margay-admin')),
  ]).toEqual([401, 200]);
});

test('on a listener of its own it answers nowhere else, and no route answers there', async () => {
  const settings = {
    Routes: [route(await service('public'))],
    Administration: { ...ADMIN, Urls: 'http://127.0.0.1:0' },
  };
  const gateway = await serve(folderWith({ 'ocelot.json': settings }));
  const [url] = gateway.logs.find(({ privateUrls }) => privateUrls).privateUrls;
  const admin = await adminAt(url);
  expect([(await admin('GET', '/routes')).status, (await call(url, '/goods')).status]).toEqual([200, 404]);
  expect(
    (await gateway.call('/administration/routes', { token: admin.token, headers: { Host: new URL(url).host } })).text,
  ).toBe('public');
});

test('AllowedAddresses keeps others from even asking for a token', async () => {
  const { url } = await administered({ Administration: { ...ADMIN, AllowedAddresses: ['10.0.0.0/8'] } });
  expect(
    (await post(url, '/administration/connect/token', ADMIN_FORM, { headers: { 'X-Forwarded-For': '10.0.0.1' } }))
      .status,
  ).toBe(403);
});
