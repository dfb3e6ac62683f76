import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { manualClock } from '../../test/support/clock.ts';
import { margay } from '../../test/support/command.ts';
import { write } from '../../test/support/files.ts';
import { route } from '../../test/support/gateway.ts';
import { claimsIn, client, identitySection, identityServer } from '../../test/support/identity.ts';
import { eventually, freePort, service } from '../../test/support/network.ts';

const PROXIED = { GlobalConfiguration: { TrustedProxies: '127.0.0.1' } };
const FORWARDED = {
  'X-Forwarded-Proto': 'https',
  'X-Forwarded-Host': 'forged.test, Shop.test',
  'X-Forwarded-Prefix': '/id',
};

describe('public addresses', () => {
  test.each([
    [{}, {}, { Host: 'ID.test:80' }, 'http://id.test', 'http://id.test'],
    [{}, {}, { Host: 'id.test', ...FORWARDED }, 'http://id.test', 'http://id.test'],
    [{}, PROXIED, FORWARDED, 'https://shop.test/id', 'https://shop.test/id'],
    [{ IssuerUri: 'urn:shop' }, {}, { Host: 'inner:8080' }, 'urn:shop', 'http://inner:8080'],
    [{ IssuerUri: 'https://id.test' }, {}, { Host: 'id.test' }, 'https://id.test', 'https://id.test'],
    [
      { PublicOrigin: 'https://shop.test/auth/' },
      {},
      { Host: 'inner' },
      'https://shop.test/auth',
      'https://shop.test/auth',
    ],
  ])('with %j, %j and %j', async (more, beside, headers, issuer, base) => {
    const identity = await identityServer(more, { beside });
    expect(await identity.discovery(headers)).toMatchObject({ issuer, token_endpoint: `${base}/connect/token` });
    expect((await claimsIn(identity.credentials('app', { headers }))).iss).toBe(issuer);
  });

  test.each([
    { Host: 'other.test' },
    { 'X-Forwarded-Host': 'other.test' },
    { 'X-Forwarded-Host': 'a/b' },
    { 'X-Forwarded-Prefix': '//other.test' },
  ])('are never made from %j', async (headers) => {
    const identity = await identityServer({}, { beside: { ...PROXIED, AllowedHosts: '127.0.0.1' } });
    expect(await identity.discovery(headers)).toMatchObject({ status: 400, code: 'HOST_REFUSED' });
  });
});

describe('in the gateway', () => {
  async function setUp(more, scheme, { GlobalConfiguration, ...options } = {}) {
    const backend = await service();
    const beside = {
      Routes: [
        route(backend, {
          UpstreamHost: '127.0.0.1',
          Priority: 99,
          AuthenticationOptions: { AuthenticationProviderKey: 'Own' },
        }),
      ],
      Authentication: { Schemes: { Own: { Type: 'IdentityServer', Audience: 'orders', ...scheme } } },
      GlobalConfiguration,
    };
    const identity = await identityServer(more, { beside, ...options });
    return { backend, beside, identity, statusWith: (token) => identity.status('/orders', { token }) };
  }

  test('its paths come before any route, and nothing under /connect reaches a service', async () => {
    const { backend, identity } = await setUp();
    const token = (await identity.credentials()).json.access_token;
    const statuses = ['/connect/other', '/%43onnect/a/b', '/connected'].map((path) => identity.status(path, { token }));
    expect(await Promise.all(statuses)).toEqual([404, 404, 200]);
    expect(backend.seen).toHaveLength(1);
  });

  test('the global IP rules hold for it', async () => {
    const { identity } = await setUp(
      {},
      {},
      { GlobalConfiguration: { SecurityOptions: { IPAllowedList: '10.0.0.1' } } },
    );
    expect((await identity.credentials()).status).toBe(403);
  });

  test("its scheme takes no ID token, even one whose audience is the API's name", async () => {
    const Clients = [client('orders', 'ResourceOwnerPassword', { AllowOfflineAccess: true })];
    const { identity, statusWith } = await setUp({ Clients });
    const first = await identity.token(
      { grant_type: 'password', username: 'demo', password: 'demo-password' },
      'orders',
    );
    const { access_token, id_token, refresh_token } = (await identity.refresh(first.json.refresh_token, 'orders')).json;
    expect(await Promise.all([access_token, id_token, refresh_token].map(statusWith))).toEqual([200, 401, 401]);
    expect(await identity.introspect(id_token)).toEqual({ active: false });
  });

  test('its scheme refuses a reference token the moment that it is revoked or expires', async () => {
    const clock = manualClock();
    const { identity, statusWith } = await setUp({ app: { AccessTokenType: 'Reference' } }, {}, { clock });
    const tokens = [(await identity.credentials()).json.access_token, (await identity.credentials()).json.access_token];
    expect(await Promise.all(tokens.map(statusWith))).toEqual([200, 200]);
    await identity.postAs('app', 'revocation', { token: tokens[0] });
    expect(await Promise.all(tokens.map(statusWith))).toEqual([401, 200]);
    clock.advance(3_600_000);
    expect(await statusWith(tokens[1])).toBe(401);
  });

  test('a reload changes its settings and keeps its grants; one that cannot open changes nothing', async () => {
    const { identity, beside, statusWith } = await setUp({ IssuerUri: 'https://old.test' });
    const before = (await identity.password()).json;
    async function reload(more, others, message) {
      const seen = identity.logs.length;
      write(join(identity.folder, 'appsettings.json'), { IdentityServer: identitySection(more), ...beside, ...others });
      await eventually(() => expect(identity.logs.slice(seen).at(-1).msg).toContain(message));
    }
    await reload({}, { Storage: { Database: `postgres://me:hunter2@127.0.0.1:${await freePort()}/a` } }, 'refused');
    expect(await statusWith(before.access_token)).toBe(200);
    expect(JSON.stringify(identity.logs)).not.toContain('hunter2');

    await reload({ IssuerUri: 'https://new.test', app: { AllowedScopes: ['orders.read'] } }, {}, 'Reloaded');
    expect(await statusWith(before.access_token)).toBe(401);
    expect(await claimsIn(identity.refresh(before.refresh_token))).toMatchObject({
      iss: 'https://new.test',
      scope: ['offline_access', 'orders.read'],
    });
  });

  test('margay token makes a token for its scheme, and explain knows its paths and tokens', async () => {
    const { identity, statusWith } = await setUp();
    const cwd = identity.folder;
    const token = (await margay(['token'], { cwd })).stdout.trim();
    expect(await statusWith(token)).toBe(200);
    expect(
      (await margay(['explain', 'GET', 'http://127.0.0.1/a', '-H', `Authorization: Bearer ${token}`], { cwd })).stdout,
    ).toContain('Own accepts');
    expect((await margay(['explain', 'POST', 'http://127.0.0.1/connect/token'], { cwd })).stdout).toMatch(
      /own paths come first.*identity server answers/s,
    );
  });
});
