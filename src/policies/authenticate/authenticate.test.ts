import { hash } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { authority, sign, withSecretScheme } from '../../../test/support/authority.ts';
import { manualClock } from '../../../test/support/clock.ts';
import { route, routeAt, serve } from '../../../test/support/gateway.ts';
import { service } from '../../../test/support/network.ts';

const named = (AuthenticationProviderKey) => ({ AuthenticationOptions: { AuthenticationProviderKey } });

describe('reference tokens', () => {
  async function setUp(more, clock) {
    const provider = await authority();
    const scheme = { ...provider.scheme, ApiName: 'api', ApiSecret: 'api-secret', ...more };
    const settings = { Routes: [route(await service(), named('A'))], Authentication: { Schemes: { A: scheme } } };
    const gateway = await serve(settings, { clock });
    return { provider, statusWith: (token) => gateway.status('/', { token }) };
  }

  test('are introspected each time, so a revocation counts at once, while JWTs are not', async () => {
    const { provider, statusWith } = await setUp();
    provider.active.handle = {};
    expect([await statusWith('handle'), await statusWith(await provider.token({}))]).toEqual([200, 200]);
    expect(provider.forms).toMatchObject([{ token: 'handle', client_id: 'api', client_secret: 'api-secret' }]);
    delete provider.active.handle;
    expect(await statusWith('handle')).toBe(401);
  });

  test.each([
    ['CacheDuration', 600, 30],
    ['their expiry', 10, 10],
  ])('with EnableCaching are kept until %s', async (_, lifetime, kept) => {
    const clock = manualClock(1_900_000_000_000);
    const { provider, statusWith } = await setUp({ EnableCaching: true, CacheDuration: '00:00:30' }, clock);
    provider.active.handle = { exp: clock.now() / 1000 + lifetime };
    await statusWith('handle');
    delete provider.active.handle;
    clock.advance(kept * 1000 - 1);
    expect(await statusWith('handle')).toBe(200);
    clock.advance(1);
    expect(await statusWith('handle')).toBe(401);
  });

  test.each([{ active: 'true' }, { aud: 'other' }, { token_type: 'refresh_token' }, { exp: 1 }])(
    'are refused when the authority says %j',
    async (answer) => {
      const { provider, statusWith } = await setUp();
      provider.active.handle = answer;
      expect(await statusWith('handle')).toBe(401);
    },
  );

  test('are refused while the authority is down', async () => {
    const { provider, statusWith } = await setUp();
    provider.active.handle = {};
    await statusWith('handle');
    provider.isDown = true;
    expect(await statusWith('handle')).toBe(401);
  });
});

test('an API key may be stored plain or as its hash, and brings its claims', async () => {
  const backend = await service();
  const ApiKeys = [
    { Name: 'plain', Secret: 'the-plain-key-0123456789' },
    { Name: 'hashed', Secret: { Value: hash('sha256', 'the-hashed-key', 'base64') } },
  ];
  const gateway = await serve({
    Routes: [route(backend, { ...named('Keys'), AddHeadersToRequest: { 'X-Client': 'Claims[client_id] > value' } })],
    Authentication: { Schemes: { Keys: { ApiKeys } } },
  });
  const statuses = [];
  for (const key of [ApiKeys[0].Secret, 'the-hashed-key', ApiKeys[1].Secret.Value, '']) {
    statuses.push(await gateway.status('/', { headers: { 'X-Api-Key': key } }));
  }
  expect(statuses).toEqual([200, 200, 401, 401]);
  expect(backend.seen.map(({ headers }) => headers['x-client'])).toEqual(['plain', 'hashed']);
});

test('global options reach the routes in their group, unless a route opts out', async () => {
  const backend = await service();
  const routes = [
    routeAt('/in', backend, { Key: 'in' }),
    routeAt('/out', backend),
    routeAt('/open', backend, { Key: 'open', AuthenticationOptions: { AllowAnonymous: true } }),
  ];
  const AuthenticationOptions = { AuthenticationProviderKeys: ['Bearer'], RouteKeys: ['in', 'open'] };
  const gateway = await serve(withSecretScheme(routes, { GlobalConfiguration: { AuthenticationOptions } }));
  expect(await Promise.all(['/in', '/out', '/open'].map((path) => gateway.status(path)))).toEqual([401, 200, 200]);
});

test('a refusal says what to send, and two Authorization headers are refused', async () => {
  const gateway = await serve(withSecretScheme([route(await service(), named('Bearer'))]));
  expect(await gateway.call('/')).toMatchObject({
    headers: { 'www-authenticate': 'Bearer', 'content-type': 'application/problem+json' },
    json: { status: 401, code: 'CREDENTIALS_MISSING' },
  });
  const Authorization = [`Bearer ${await sign({})}`, 'Bearer forged'];
  expect((await gateway.call('/', { headers: { Authorization } })).headers['www-authenticate']).toContain(
    'invalid_token',
  );
});

test('only a real preflight skips the token, and it carries nothing', async () => {
  const backend = await service();
  const more = {
    ...named('Bearer'),
    DownstreamHttpMethod: 'DELETE',
    AddHeadersToRequest: { 'X-User': 'Claims[sub] > value' },
  };
  const gateway = await serve(withSecretScheme([route(backend, more)]));
  expect(await gateway.status('/', { method: 'OPTIONS' })).toBe(401);
  const preflight = { Origin: 'http://app.test', 'Access-Control-Request-Method': 'GET' };
  const smuggled = { 'X-User': 'admin', 'X-HTTP-Method-Override': 'DELETE', 'Content-Length': 2 };
  await gateway.call('/?_method=DELETE', { method: 'OPTIONS', headers: { ...preflight, ...smuggled }, body: 'ab' });
  expect(backend.seen).toMatchObject([{ method: 'OPTIONS', url: '/', body: '' }]);
  expect(backend.seen[0].rawHeaders.join()).not.toMatch(/admin|DELETE/);
});
