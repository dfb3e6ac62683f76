import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { SECRET, sign } from '../support/authority.ts';
import { margay, serveProcess } from '../support/command.ts';
import { example } from '../support/examples.ts';
import { write } from '../support/files.ts';
import { service } from '../support/network.ts';

async function setUp() {
  const backend = await service((_, response) => response.setHeader('Location', `${backend.url}/orders/7`).end());
  const env = { JWT_SECRET: SECRET, SERVICE_PORT: backend.port };
  const gateway = await serveProcess(example('roles-and-claims'), { env });
  const callAs = async (claims, path, headers) =>
    gateway.call(path, { token: await sign({ iss: 'shop', ...claims }), headers });
  return { backend, callAs };
}

test('roles admit by "any of", by "and" and "or", and by a placeholder', async () => {
  const { callAs } = await setUp();
  const cases = [
    ['/reports', 'User', 200],
    ['/reports', ['Guest', 'Admin'], 200],
    ['/reports', 'admin', 403],
    ['/reports', undefined, 403],
    ['/servers', ['IT', 'User'], 200],
    ['/servers', 'Admin', 200],
    ['/servers', 'User', 403],
    ['/servers', 'IT', 403],
    ['/teams/Sales', 'Sales', 200],
    ['/teams/Sales', 'Admin', 200],
    ['/teams/Sales', 'IT', 403],
    ['/teams/Sales,IT', 'IT', 403],
  ];
  for (const [path, Role, status] of cases)
    expect((await callAs({ Role }, path)).status, `${Role} ${path}`).toBe(status);
});

test('a claim written twice is an error that shows the array form', async () => {
  const file = join(example('roles-and-claims'), 'ocelot.json');
  write(file, readFileSync(file, 'utf8').replace('[ "User", "Admin" ]', '"User", "Role": "Admin"'));
  const { code, stdout } = await margay(['check', file], { env: { JWT_SECRET: SECRET } });
  expect(code).toBe(1);
  expect(stdout).toContain('"Role": ["User", "Admin"]');
});

test("claims and fixed values reach the service in place of the caller's, and Location is rewritten", async () => {
  const { backend, callAs } = await setUp();
  const reply = await callAs({ sub: 'registered|41' }, '/me/orders?Customer=1&page=2', { 'x-customer': '1' });
  expect(reply.headers).toMatchObject({
    location: 'https://api.shop.example/orders/7',
    'cache-control': 'private, no-store',
  });
  expect(backend.seen[0]).toMatchObject({
    url: '/api/customers/41/orders?page=2&source=gateway&customer=41',
    headers: { 'x-customer': '41', 'x-gateway': 'margay', 'x-request-id': expect.stringMatching(/^[\w-]{36}$/) },
  });

  await callAs({ sub: 'registered|../admin' }, '/me/orders', { 'X-Request-Id': 'mine' });
  expect(backend.seen[1].url).toMatch(/^\/api\/customers\/\.\.%2Fadmin\/orders/);
  expect(backend.seen[1].headers['x-request-id']).toBe('mine');
  expect((await callAs({ sub: 'guest|41', UserType: 'registered' }, '/me/orders')).status).toBe(403);
});
