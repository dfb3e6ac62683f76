import { readdirSync } from 'node:fs';
import { jwtVerify } from 'jose';
import { describe, expect, test } from 'vitest';
import { authority, SECRET, sign, withSecretScheme } from '../../test/support/authority.ts';
import { margay, serveProcess } from '../../test/support/command.ts';
import { folderWith } from '../../test/support/files.ts';
import { routeAt } from '../../test/support/gateway.ts';
import { eventually, service } from '../../test/support/network.ts';

const folderOf = (settings) => folderWith({ 'ocelot.json': settings });

function shop(backend = { port: 1 }) {
  const orders = routeAt('/orders/{id}', backend, {
    UpstreamHttpMethod: 'GET',
    DownstreamPathTemplate: '/api/{id}',
    RouteClaimsRequirement: { role: 'Admin' },
    AddHeadersToRequest: { 'X-User': 'Claims[sub] > value' },
  });
  return folderOf(withSecretScheme([orders]));
}

describe('check', () => {
  test('shows the place, the cause and the corrected line', async () => {
    const cwd = folderOf('{\n  "Routes": []\n  "GlobalConfiguration": {}\n}');
    const { code, stdout } = await margay(['check'], { cwd });
    expect(code).toBe(1);
    expect(stdout).toBe(`ocelot.json:2:15 error SYNTAX_INVALID
  2 | "Routes": []
    |             ^
  A comma is missing.
  Add it:
  2 | "Routes": [],

Read for Production: ocelot.json
0 routes: 1 error, 0 warnings.
`);
  });

  test('prints JSON, and fails on a warning only with --strict', async () => {
    const cwd = folderOf({ Routes: [routeAt('/a', { port: 1 }, { Priorty: 1 })] });
    const { code, stdout } = await margay(['check', '--json'], { cwd });
    const problem = { severity: 'warning', code: 'KEY_UNKNOWN', file: 'ocelot.json', line: 13, column: 7 };
    const problems = [{ ...problem, path: 'Routes[0].Priorty', message: expect.any(String) }];
    expect([code, JSON.parse(stdout)]).toEqual([0, { routes: 1, aggregates: 0, problems }]);
    expect((await margay(['check', '--strict'], { cwd })).code).toBe(1);
  });

  test('and explain open no socket and write no file', async () => {
    const provider = await authority();
    const guarded = routeAt(
      '/a',
      { port: new URL(provider.url).port },
      { AuthenticationOptions: { AuthenticationProviderKey: 'A' } },
    );
    const cwd = folderOf({ Routes: [guarded], Authentication: { Schemes: { A: provider.scheme } } });
    await margay(['check'], { cwd });
    const header = `Authorization: Bearer ${await provider.token({})}`;
    expect((await margay(['explain', 'GET', '/a', '-H', header], { cwd })).stdout).toContain(
      'signature is not checked',
    );
    expect([provider.keyFetches(), readdirSync(cwd)]).toEqual([0, ['ocelot.json']]);
  });
});

describe('explain', () => {
  const explain = async (cwd, ...args) => JSON.parse((await margay(['explain', ...args, '--json'], { cwd })).stdout);

  test('shows the request that serve really sends', async () => {
    const backend = await service();
    const cwd = shop(backend);
    const token = await sign({ sub: '41', role: 'Admin' });
    const gateway = await serveProcess(cwd);
    await gateway.call('/orders/7?a=1', { token });
    const { route, forwarded } = await explain(
      cwd,
      'GET',
      `${gateway.url}/orders/7?a=1`,
      '-H',
      `Authorization: Bearer ${token}`,
    );
    expect(route).toEqual({ name: 'GET /orders/{id}', at: 'ocelot.json:4', values: { id: '7' } });
    expect(forwarded.url).toBe(backend.url + backend.seen[0].url);
    expect(forwarded.headers.flat()).toEqual(backend.seen[0].rawHeaders);
  });

  test.each([
    ['POST', '/orders/7', 'It takes GET, not POST.'],
    ['GET', '/ordres/7', 'It has "orders" where the request has "ordres".'],
  ])('says why %s %s misses', async (method, path, reason) => {
    expect(await explain(shop(), method, path)).toMatchObject({ nearMisses: [{ reason }], refusal: { status: 404 } });
  });

  test.each([
    [{ role: 'admin' }, '"admin" differs from "Admin" only in letter case'],
    [{ Role: 'Admin' }, '"Role" differs from "role" only in letter case'],
    [{ aud: 'other' }, 'audience is "other", and must hold "api"'],
    [{ exp: 1 }, 'the token expired'],
  ])('says why a token with %j fails', async (claims, cause) => {
    const { stdout } = await margay(['explain', 'GET', '/orders/7', '--claims', JSON.stringify(claims)], {
      cwd: shop(),
    });
    expect(stdout).toContain(cause);
  });
});

test('token prints one that the scheme accepts', async () => {
  const cwd = shop(await service());
  const token = (await margay(['token', '--claims', '{"role":"Admin"}'], { cwd })).stdout.trim();
  const { payload } = await jwtVerify(token, Buffer.from(SECRET), { issuer: 'tests', audience: 'api' });
  expect(payload.exp - payload.iat).toBe(900);
  const gateway = await serveProcess(cwd, { args: ['--access-log'] });
  expect((await gateway.call('/orders/7', { token })).status).toBe(200);
  await eventually(() => expect(gateway.output).toContain('"caller":"margay-token"'));
});

test.each([
  [['token', '--scheme', 'Other'], 'no scheme is called "Other"'],
  [['token', '--claims', '[]'], '--claims must be a JSON object'],
  [['explain', 'GET', 'orders'], 'neither a path nor a URL'],
  [['serve', 'missing'], 'There is no such file or folder'],
  [['serve', '--urls', 'localhost:80'], 'is not an address to listen on'],
])('%j fails with a reason', async (args, reason) => {
  expect(await margay(args, { cwd: shop() })).toMatchObject({ code: 1, stderr: expect.stringContaining(reason) });
});

test('serve names a port that is in use', async () => {
  const { stderr } = await margay(['serve', shop(), '--urls', (await service()).url]);
  expect(stderr).toContain('the port is in use');
});
