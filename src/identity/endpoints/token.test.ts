import fc from 'fast-check';
import { decodeJwt, decodeProtectedHeader } from 'jose';
import * as oidc from 'openid-client';
import { describe, expect, test } from 'vitest';
import { manualClock } from '../../../test/support/clock.ts';
import { claimsIn, client, DEMO, identityServer, secretOf } from '../../../test/support/identity.ts';
import { visitorOf } from '../../../test/support/visitor.ts';
import { DEVICE_GRANT } from '../settings/client-options.ts';

const errorOf = async (replying) => (await replying).json?.error ?? 'granted';

test('openid-client gets, refreshes, reads and revokes tokens', async () => {
  const { url } = await identityServer({ app: { AccessTokenType: 'Reference' } });
  const as = (id) =>
    oidc.discovery(new URL(url), id, undefined, oidc.ClientSecretBasic(secretOf(id)), {
      execute: [oidc.allowInsecureRequests],
    });
  const [app, api] = [await as('app'), await as('orders')];
  expect((await oidc.clientCredentialsGrant(app)).scope).toBe('orders.read orders.write');

  const first = await oidc.genericGrantRequest(app, 'password', { username: 'DEMO', password: DEMO.Password });
  const second = await oidc.refreshTokenGrant(app, first.refresh_token);
  expect(await oidc.fetchUserInfo(app, second.access_token, '1')).toEqual({ sub: '1', name: 'Demo' });
  expect(await oidc.tokenIntrospection(api, second.access_token)).toMatchObject({
    active: true,
    amr: 'pwd',
    scope: 'orders.read orders.write',
  });
  await oidc.tokenRevocation(app, second.refresh_token);
  expect(await oidc.tokenIntrospection(api, second.access_token)).toEqual({ active: false });
  await expect(oidc.refreshTokenGrant(app, second.refresh_token)).rejects.toMatchObject({ error: 'invalid_grant' });
});

describe('claims', () => {
  test('keep their types, in both forms, and none can replace what the server says', async () => {
    const Claims = [
      { Type: 'verified', Value: 'True', ValueType: 'http://www.w3.org/2001/XMLSchema#boolean' },
      { Type: 'address', Value: '{"city":"Graz"}', ValueType: 'json' },
      { Type: 'group', Value: 'a' },
      { Type: 'group', Value: 'b' },
      ...['sub', 'aud', 'scope', 'client_id', 'exp'].map((Type) => ({ Type, Value: 'forged' })),
    ];
    const identity = await identityServer({
      Users: [{ ...DEMO, Claims }],
      ApiScopes: [{ Name: 'orders.read', UserClaims: [...new Set(Claims.map(({ Type }) => Type)), 'constructor'] }],
      app: { Claims: { level: 3, sub: 'forged' }, ClientClaimsPrefix: '', AlwaysSendClientClaims: true },
    });
    const claims = await claimsIn(identity.password());
    expect(claims).toMatchObject({ verified: true, address: { city: 'Graz' }, group: ['a', 'b'], level: 3 });
    expect(JSON.stringify(claims)).not.toContain('forged');
    expect((await claimsIn(identity.credentials())).sub).toBeUndefined();
  });

  test("can take version 2's shape", async () => {
    const identity = await identityServer({
      AccessTokenJwtType: '',
      EmitLegacyResourceAudienceClaim: true,
      app: { IncludeJwtId: false },
    });
    const token = (await identity.credentials()).json.access_token;
    expect([decodeProtectedHeader(token).typ, decodeJwt(token).jti]).toEqual([undefined, undefined]);
    expect(decodeJwt(token).aud).toEqual(['orders', `${identity.url}/resources`]);
  });
});

describe('a client', () => {
  test.each([
    ['a wrong secret', {}, { client_secret: secretOf('orders') }],
    ['no secret, although it is public', { RequireClientSecret: false }, { client_secret: undefined }],
    [
      'an expired secret',
      { ClientSecrets: [{ Value: 'K7gNU3sdo+OL0wNhqoVWhr3g6s1xYv72ol/pe/Unols=', Expiration: '2020-01-01' }] },
      { client_secret: 'secret' },
    ],
    ['the right secret, when it is disabled', { Enabled: false }, {}],
  ])('gets no credentials with %s', async (_, app, fields) => {
    const identity = await identityServer({ app });
    expect(await identity.token({ grant_type: 'client_credentials', ...fields })).toMatchObject({
      status: 400,
      json: { error: 'invalid_client' },
    });
  });

  test('may send a multipart form, and a Basic secret that is not form-encoded', async () => {
    const { url } = await identityServer({ app: { ClientSecrets: ['a+b%c-0123456789'] } });
    const body = new FormData();
    body.set('grant_type', 'client_credentials');
    const headers = { Authorization: `Basic ${btoa('app:a+b%c-0123456789')}` };
    expect((await fetch(`${url}/connect/token`, { method: 'POST', body, headers })).status).toBe(200);
  });

  test("may call from an origin that is listed, and no other's script can read the answer", async () => {
    const identity = await identityServer({ app: { AllowedCorsOrigins: ['https://App.test/'] } });
    const allowed = async (Origin, path, more) =>
      (await identity.call(path, { ...more, headers: { Origin, ...more?.headers } })).headers[
        'access-control-allow-origin'
      ];
    const preflight = {
      method: 'OPTIONS',
      headers: { 'Access-Control-Request-Method': 'GET', 'Access-Control-Request-Headers': 'authorization' },
    };
    for (const [path, more] of [
      ['/connect/userinfo', preflight],
      ['/connect/token', { method: 'POST' }],
      ['/.well-known/openid-configuration/jwks'],
    ]) {
      expect([
        await allowed('https://app.test', path, more),
        await allowed('https://app.test.other', path, more),
      ]).toEqual(['https://app.test', undefined]);
    }
    expect(await allowed('https://app.test', '/connect/login')).toBeUndefined();
  });
});

describe('a refresh token', () => {
  async function setUp(app) {
    const clock = manualClock();
    const identity = await identityServer({ app }, { clock });
    return { clock, identity, first: (await identity.password()).json.refresh_token };
  }

  test.each([
    [30_000, 'granted'],
    [30_001, 'invalid_grant'],
  ])('that is replayed after %i ms leaves its successor %s', async (delay, outcome) => {
    const { clock, identity, first } = await setUp();
    const second = (await identity.refresh(first)).json.refresh_token;
    const third = (await identity.refresh(second)).json.refresh_token;
    clock.advance(delay);
    expect([await errorOf(identity.refresh(first)), await errorOf(identity.refresh(third))]).toEqual([
      'invalid_grant',
      outcome,
    ]);
  });

  test('with a typo fails, and harms nothing', async () => {
    const { identity, first } = await setUp();
    for (const at of [0, 40, 63])
      expect(await errorOf(identity.refresh([...first].with(at, 'G').join('')))).toBe('invalid_grant');
    expect(await errorOf(identity.refresh(first))).toBe('granted');
  });

  test.each([
    [{ AbsoluteRefreshTokenLifetime: 100 }, 1],
    [{ RefreshTokenExpiration: 'Sliding', SlidingRefreshTokenLifetime: 59 }, 0],
    [{ RefreshTokenExpiration: 'Sliding', SlidingRefreshTokenLifetime: 61, AbsoluteRefreshTokenLifetime: 150 }, 2],
    [
      {
        RefreshTokenExpiration: 'Sliding',
        SlidingRefreshTokenLifetime: 61,
        AbsoluteRefreshTokenLifetime: 0,
        RefreshTokenUsage: 'ReUse',
      },
      5,
    ],
  ])('with %j, used each minute, works %i times of 5', async (app, expected) => {
    const { clock, identity, first } = await setUp(app);
    let uses = -1;
    for (
      let handle = first;
      handle !== undefined && ++uses < 5;
      handle = (await identity.refresh(handle)).json.refresh_token
    )
      clock.advance(60_000);
    expect(uses).toBe(expected);
  });
});

describe('a device', () => {
  async function setUp() {
    const clock = manualClock();
    const identity = await identityServer(
      { Clients: [client('tv', 'DeviceFlow'), client('radio', 'DeviceFlow')] },
      { clock },
    );
    const started = (await identity.postAs('tv', 'deviceauthorization', { scope: 'openid' })).json;
    const poll = (device_code = started.device_code, id = 'tv') =>
      errorOf(identity.token({ grant_type: DEVICE_GRANT, device_code }, id));
    const visitor = visitorOf(identity.url);
    const page = await visitor.signIn(`/device?userCode=${started.user_code}`);
    return { clock, identity, started, poll, visitor, page };
  }

  test('is slowed down, and then expires', async () => {
    const { clock, poll } = await setUp();
    expect([await poll(), await poll()]).toEqual(['authorization_pending', 'slow_down']);
    clock.advance(5000);
    expect(await poll()).toBe('authorization_pending');
    clock.advance(295_000);
    expect(await poll()).toBe('expired_token');
  });

  test('gets its tokens once, and knowing the user code is not enough', async () => {
    const { started, poll, visitor, page } = await setUp();
    await visitor.submit(page, { decision: 'allow' });
    expect([await poll(started.user_code), await poll(started.device_code, 'radio')]).toEqual([
      'invalid_grant',
      'invalid_grant',
    ]);
    expect((await Promise.all([poll(), poll(), poll()])).sort()).toEqual(['granted', 'invalid_grant', 'invalid_grant']);
  });

  test('hears of a denial, which is final', async () => {
    const { poll, visitor, page } = await setUp();
    expect((await visitor.submit(page, { decision: 'deny' })).heading).toBe('Device not connected');
    await visitor.submit(page, { decision: 'allow' });
    expect(await poll()).toBe('access_denied');
  });

  test('has a code that cannot be guessed at length, nor asked for without end', async () => {
    const { identity, visitor, started } = await setUp();
    for (let guess = 0; guess < 10; guess++)
      expect((await visitor.open(`/connect/device?userCode=${guess}`)).status).toBe(200);
    expect((await visitor.open(`/connect/device?userCode=${started.user_code}`)).status).toBe(429);
    const statuses = [];
    for (let count = 1; count < 121; count++)
      statuses.push((await identity.postAs('tv', 'deviceauthorization', {})).status);
    expect(statuses).toEqual([...Array(119).fill(200), 429]);
  });
});

describe('a malformed request', () => {
  test.each([
    [65_536, 400],
    [65_537, 413],
  ])('with a form of %i bytes gets %i', async (size, status) => {
    const identity = await identityServer();
    for (const more of [{}, { 'Transfer-Encoding': 'chunked' }]) {
      const headers = { 'Content-Type': 'application/x-www-form-urlencoded', ...more };
      expect(await identity.status('/connect/token', { method: 'POST', headers, body: 'a'.repeat(size) })).toBe(status);
    }
  });

  test('never gets a 500, or a token', async () => {
    const identity = await identityServer({ app: { AllowedGrantTypes: ['Code', 'DeviceFlow'] } });
    const paths =
      'token userinfo introspect revocation deviceauthorization authorize consent login logout endsession device checksession logo %00 a/b ';
    const names =
      'grant_type scope code redirect_uri refresh_token device_code token token_type_hint access_token id_token_hint userCode next';
    const text = fc.oneof(
      fc.string({ unit: 'binary' }),
      fc.constantFrom('refresh_token', 'authorization_code', DEVICE_GRANT, 'e30.e30.', 'a.b.c', '\0'),
    );
    const form = 'application/x-www-form-urlencoded';
    const request = fc.record({
      path: fc.constantFrom(...paths.split(' ')),
      method: fc.constantFrom('POST', 'POST', 'POST', 'GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT'),
      type: fc.constantFrom(
        form,
        form,
        form,
        'multipart/form-data; boundary=a',
        'multipart/form-data;',
        'application/json',
        '',
      ),
      authorization: fc.constantFrom(
        ...['app', 'app', 'orders'].map((id) => `Basic ${btoa(`${id}:${secretOf(id)}`)}`),
        'Basic =',
        'Basic JTol',
        'Bearer .',
      ),
      cookie: fc.constantFrom('', 'margay.session=%', 'margay.session="; margay.csrf=%00'),
      fields: fc.array(fc.tuple(fc.constantFrom(...names.split(' ')), text), { maxLength: 4 }),
    });
    await fc.assert(
      fc.asyncProperty(request, async ({ path, method, type, authorization, cookie, fields }) => {
        const body = String(new URLSearchParams(fields));
        const headers = { 'Content-Type': type, 'Content-Length': body.length, authorization, cookie };
        const { status, json } = await identity.call(`/connect/${path}?${body}`, { method, headers, body });
        expect([status < 500, json?.access_token]).toEqual([true, undefined]);
      }),
      { numRuns: 1000 },
    );
  });
});

test('an endpoint that is turned off is gone, from discovery too', async () => {
  const identity = await identityServer({ Endpoints: { EnableTokenEndpoint: false } });
  expect([(await identity.credentials()).status, (await identity.discovery()).token_endpoint]).toEqual([
    404,
    undefined,
  ]);
});
