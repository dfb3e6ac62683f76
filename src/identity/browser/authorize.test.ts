import fc from 'fast-check';
import { decodeJwt } from 'jose';
import * as oidc from 'openid-client';
import { describe, expect, test } from 'vitest';
import { manualClock } from '../../../test/support/clock.ts';
import { CALLBACK, claimsIn, client, DEMO, identityServer } from '../../../test/support/identity.ts';
import { freePort, service, textOf } from '../../../test/support/network.ts';
import { authorizePath, VERIFIER, visitorOf } from '../../../test/support/visitor.ts';

const OTHER = { SubjectId: '2', Username: 'other', Password: 'other-password' };
const NO_PKCE = { code_challenge: undefined, code_challenge_method: undefined };
const BACK = 'http://app.test/signed-out';

async function setUp(web = {}, { Clients = [], ...more } = {}, options = {}) {
  const own = client('web', 'Code', {
    RedirectUris: [CALLBACK],
    PostLogoutRedirectUris: [BACK],
    AllowOfflineAccess: true,
    ...web,
  });
  const identity = await identityServer({ Users: [DEMO, OTHER], Clients: [own, ...Clients], ...more }, options);
  const redeem = ({ returned }, fields, id = 'web') =>
    identity.token(
      {
        grant_type: 'authorization_code',
        code: returned.code,
        redirect_uri: CALLBACK,
        code_verifier: VERIFIER,
        ...fields,
      },
      id,
    );
  return { identity, redeem, visitor: visitorOf(identity.url) };
}

describe('a code', () => {
  test("gives tokens with IdentityServer4's claims, offline access without a prompt, and works once", async () => {
    const { identity, visitor, redeem } = await setUp();
    const back = await visitor.signIn(
      authorizePath({ scope: 'openid profile orders.read offline_access', nonce: 'n' }),
    );
    expect(back.returned).toMatchObject({
      state: 'kept',
      iss: identity.url,
      scope: 'offline_access openid orders.read profile',
    });
    const { json } = await redeem(back);
    const signIn = { sub: '1', idp: 'local', amr: ['pwd'], sid: back.returned.session_state };
    expect(decodeJwt(json.access_token)).toMatchObject({ ...signIn, aud: 'orders', role: 'customer' });
    expect(decodeJwt(json.id_token)).toMatchObject({ ...signIn, aud: 'web', nonce: 'n' });
    expect(decodeJwt(json.id_token).name).toBeUndefined();
    expect((await identity.refresh(json.refresh_token, 'web')).status).toBe(200);
    expect((await redeem(back)).json).toEqual({ error: 'invalid_grant' });
  });

  test.each([
    [{ code_verifier: 'w'.repeat(43) }, 'invalid_grant'],
    [{ code_verifier: undefined }, 'invalid_grant'],
    [{ redirect_uri: `${CALLBACK}/other` }, 'invalid_grant'],
    [{ redirect_uri: undefined }, 'unauthorized_client'],
    [{ client_secret: 'wrong' }, 'invalid_client'],
  ])('with %j gives %s', async (fields, error) => {
    const { visitor, redeem } = await setUp();
    expect((await redeem(await visitor.signIn(), fields)).json).toEqual({ error });
  });

  test('is no use to another client, nor after its time, nor with a verifier that it never had', async () => {
    const clock = manualClock();
    const Clients = [client('thief', 'Code', { RedirectUris: [CALLBACK] })];
    const { visitor, redeem } = await setUp({ RequirePkce: false }, { Clients }, { clock });
    const back = await visitor.signIn();
    expect([(await redeem(back, {}, 'thief')).status, (await redeem(back)).status]).toEqual([400, 200]);
    expect((await redeem(await visitor.open(authorizePath(NO_PKCE)))).status).toBe(400);
    const late = await visitor.open(authorizePath());
    clock.advance(300_000);
    expect((await redeem(late)).status).toBe(400);
  });

  test('may have a plain challenge, no openid, and a redirect to an app scheme in another letter case', async () => {
    const { visitor, redeem } = await setUp({ AllowPlainTextPkce: true, RedirectUris: ['com.shop.app:/Callback'] });
    const redirect_uri = 'com.shop.app:/callback';
    const plain = { code_challenge: VERIFIER, code_challenge_method: 'plain' };
    const back = await visitor.signIn(authorizePath({ ...plain, scope: 'orders.read', nonce: 'n', redirect_uri }));
    expect(back.location).toMatch(/^com\.shop\.app:\/callback\?code=/);
    expect(Object.keys((await redeem(back, { redirect_uri })).json)).toEqual([
      'access_token',
      'expires_in',
      'token_type',
      'scope',
    ]);
  });
});

describe('the implicit flow', () => {
  const implicit = (more) => setUp({ AllowedGrantTypes: 'Implicit', AllowAccessTokensViaBrowser: true, ...more });

  test('gives an ID token that openid-client accepts, with the identity claims', async () => {
    const { identity, visitor } = await implicit();
    const execute = [oidc.allowInsecureRequests, oidc.useIdTokenResponseType];
    const provider = await oidc.discovery(new URL(identity.url), 'web', undefined, undefined, { execute });
    const { location } = await visitor.signIn(
      authorizePath({ response_type: 'id_token', scope: 'openid profile', nonce: 'n' }),
    );
    expect(
      await oidc.implicitAuthentication(provider, new URL(location), 'n', { expectedState: 'kept' }),
    ).toMatchObject({ name: 'Demo' });
  });

  test.each([
    ['token', 'orders.read', 'Jwt', undefined],
    ['id_token token', 'openid orders.read', 'Reference', expect.any(String)],
  ])('gives %s in the fragment', async (response_type, scope, AccessTokenType, id_token) => {
    const { identity, visitor } = await implicit({ AccessTokenType });
    const { location, returned } = await visitor.signIn(
      authorizePath({ ...NO_PKCE, response_type, scope, nonce: 'n' }),
    );
    expect(location.startsWith(`${CALLBACK}#`)).toBe(true);
    expect({ id_token: undefined, ...returned }).toMatchObject({
      token_type: 'Bearer',
      expires_in: '3600',
      scope,
      id_token,
    });
    expect(await identity.introspect(returned.access_token)).toMatchObject({ active: true, sub: '1' });
  });

  test.each([
    [{ AllowAccessTokensViaBrowser: false }, { response_type: 'token' }],
    [{ AllowAccessTokensViaBrowser: false }, { response_type: 'token id_token' }],
    [{}, { response_type: 'token', response_mode: 'query' }],
    [{}, { response_type: 'id_token', nonce: undefined }],
    [{}, { response_type: 'id_token', scope: 'orders.read' }],
    [{}, { response_type: 'code' }],
  ])('with %j refuses %j', async (web, more) => {
    const { visitor } = await implicit(web);
    expect(await visitor.open(authorizePath({ nonce: 'n', ...more }))).toMatchObject({
      status: 400,
      location: undefined,
    });
  });
});

describe('a faulty request', () => {
  test.each([
    [{ client_id: 'nobody' }, 'unauthorized_client'],
    [{ client_id: 'app' }, 'unauthorized_client'],
    [{ redirect_uri: undefined }, 'invalid_request'],
    [{ redirect_uri: `${CALLBACK}?next=1` }, 'invalid_redirect_uri'],
    [{ redirect_uri: 'http://app.test.other.test/signin-oidc', prompt: 'none' }, 'invalid_redirect_uri'],
    [{ scope: undefined }, 'invalid_request'],
    [{ scope: 'openid email' }, 'invalid_scope'],
    [{ scope: 'profile' }, 'invalid_scope'],
    [NO_PKCE, 'invalid_request'],
    [{ code_challenge_method: 'plain' }, 'invalid_request'],
    [{ response_type: 'token' }, 'invalid_request'],
    [{ request: 'a.b.c' }, 'request_not_supported'],
    [{ id_token_hint: 'a.b.c' }, 'invalid_request'],
    [{ state: 's'.repeat(17_000) }, 'invalid_request'],
  ])('(case %#) gets a page, and no redirect', async (more, error) => {
    const { visitor } = await setUp();
    await visitor.signIn();
    expect(await visitor.open(authorizePath(more))).toMatchObject({
      status: 400,
      location: undefined,
      text: expect.stringContaining(`<code>${error}<`),
    });
  });

  test('never gives a 500, nor leads anywhere but to the registered address', async () => {
    const { visitor } = await setUp({
      AllowedGrantTypes: ['authorization_code', 'implicit', 'hybrid'],
      AllowAccessTokensViaBrowser: true,
    });
    await visitor.signIn();
    const names = fc.constantFrom(
      ...'client_id redirect_uri response_type response_mode scope state nonce prompt max_age claims resource request_uri'.split(
        ' ',
      ),
      ...'code_challenge code_challenge_method id_token_hint login_hint acr_values registration __proto__'.split(' '),
    );
    const known = [
      'none',
      'login',
      'token',
      'code id_token',
      'form_post',
      'fragment',
      '0',
      '-1',
      'http://other.test',
      '//other.test',
      '\0',
    ];
    const values = fc.oneof(fc.constantFrom(undefined, ...known), fc.string({ unit: 'binary' }));
    await fc.assert(
      fc.asyncProperty(fc.array(fc.tuple(names, values), { maxLength: 3 }), fc.boolean(), async (changes, denies) => {
        const path = authorizePath({ nonce: 'n', ...Object.fromEntries(changes) });
        const { status, location, text } = denies
          ? await visitor.post(path.replace('authorize', 'consent'), {
              csrf: /name="csrf" value="(.*?)"/.exec((await visitor.open('/connect/login')).text)[1],
            })
          : await visitor.open(path);
        expect(status).toBeLessThan(500);
        const target = location ?? /action="(http.*?)"/.exec(text)?.[1] ?? CALLBACK;
        expect(target.split(/[?#]/)[0]).toBe(CALLBACK);
      }),
      { numRuns: 400 },
    );
  });
});

describe('the session', () => {
  const silently = async (visitor, more) =>
    (await visitor.open(authorizePath({ prompt: 'none', ...more }))).returned.error ?? 'granted';

  test('serves prompt=none, POST, and a path in another letter case', async () => {
    const { visitor } = await setUp();
    expect(await silently(visitor)).toBe('login_required');
    await visitor.signIn();
    expect(await silently(visitor)).toBe('granted');
    expect(
      (await visitor.post('/connect/authorize', [...new URLSearchParams(authorizePath().split('?')[1])])).returned.code,
    ).toBeDefined();
    expect((await visitor.open(authorizePath().replace('connect', 'Connect'))).returned.code).toBeDefined();
  });

  test.each([{ prompt: 'login' }, { prompt: 'select_account' }, { max_age: '0' }])(
    'is proved anew, once, for %j',
    async (more) => {
      const { visitor, redeem } = await setUp();
      await visitor.signIn();
      const before = visitor.cookies.get('margay.session');
      expect((await visitor.open(authorizePath(more))).heading).toBe('Sign in');
      expect((await claimsIn(redeem(await visitor.signIn(authorizePath(more), OTHER)))).sub).toBe('2');
      visitor.cookies.set('margay.session', before);
      expect(await silently(visitor)).toBe('login_required');
    },
  );

  test("does not serve another user's id_token_hint", async () => {
    const { identity, visitor, redeem } = await setUp();
    const own = (await redeem(await visitor.signIn())).json.id_token;
    const others = (await redeem(await visitorOf(identity.url).signIn(authorizePath(), OTHER))).json.id_token;
    expect([
      await silently(visitor, { id_token_hint: own }),
      await silently(visitor, { id_token_hint: others }),
    ]).toEqual(['granted', 'login_required']);
  });

  test.each([
    ['CookieLifetime', {}, { CookieLifetime: '00:01:00' }, {}, ['granted', 'login_required']],
    [
      'a sliding CookieLifetime',
      {},
      { CookieLifetime: '00:01:00', CookieSlidingExpiration: true },
      {},
      ['granted', 'granted'],
    ],
    [
      'RememberMeLifetime',
      {},
      { CookieLifetime: '00:00:01', RememberMeLifetime: '00:01:00' },
      { remember: 'on' },
      ['granted', 'login_required'],
    ],
    ["the client's UserSsoLifetime", { UserSsoLifetime: 60 }, {}, {}, ['granted', 'login_required']],
  ])('lasts for %s', async (_, web, Authentication, fields, expected) => {
    const clock = manualClock();
    const { visitor } = await setUp(web, { Authentication }, { clock });
    await visitor.signIn(authorizePath(), DEMO, fields);
    for (const outcome of expected) {
      clock.advance(59_000);
      expect(await silently(visitor)).toBe(outcome);
    }
  });

  test.each([
    [{}, 'Path=/connect; HttpOnly; SameSite=Lax'],
    [
      { 'X-Forwarded-Proto': 'https', 'X-Forwarded-Prefix': '/id' },
      'Path=/id/connect; HttpOnly; Secure; SameSite=None',
    ],
  ])('behind %j has a cookie with %s', async (headers, attributes) => {
    const { identity, visitor } = await setUp(
      {},
      {},
      { beside: { GlobalConfiguration: { TrustedProxies: '127.0.0.1' } } },
    );
    const [, csrf] = /name="csrf" value="(.*?)"/.exec((await visitor.open('/connect/login')).text);
    const reply = await identity.call('/connect/login', {
      method: 'POST',
      headers: {
        ...headers,
        Cookie: `margay.csrf=${visitor.cookies.get('margay.csrf')}`,
        'Content-Type': 'application/x-www-form-urlencoded',
      },
      body: `csrf=${csrf}&username=demo&password=demo-password`,
    });
    expect(reply.headers['set-cookie'][0].replace(/^margay\.session=\w+; /, '')).toBe(attributes);
  });

  test('is not started by a form from elsewhere, and its page leads nowhere else', async () => {
    const { identity, visitor } = await setUp();
    const page = await visitor.open('/connect/login?next=//other.test/authorize%3F');
    const fields = { username: DEMO.Username, password: DEMO.Password };
    const refused = [
      visitor.submit(page, { ...fields, csrf: undefined }),
      visitor.submit(page, fields, { more: { 'Sec-Fetch-Site': 'same-site' } }),
      visitorOf(identity.url).submit(page, fields),
      ...['consent', 'logout', 'device'].map((name) => visitor.post(`/connect/${name}`, { decision: 'allow' })),
    ];
    for (const reply of refused) expect((await reply).status).toBe(403);
    expect((await visitor.submit(page, fields)).heading).toBe('Your account');
  });

  test('can be declined, which the app hears as access_denied', async () => {
    const { visitor } = await setUp();
    const { returned } = await visitor.submit(await visitor.open(authorizePath()), {}, { index: 1 });
    expect(returned).toMatchObject({ error: 'access_denied', state: 'kept' });
  });
});

describe('consent', () => {
  const ALL = { decision: 'allow', scope: 'orders.read', remember: 'on' };

  test('is remembered for its scopes and its lifetime, but never for offline access', async () => {
    const clock = manualClock();
    const { visitor } = await setUp({ RequireConsent: true, ConsentLifetime: 60 }, {}, { clock });
    const asks = async (more) => (await visitor.open(authorizePath(more))).heading === 'Allow web?';
    const page = await visitor.signIn();
    expect((await visitor.open(authorizePath({ prompt: 'none' }))).returned.error).toBe('consent_required');
    await visitor.submit(page, ALL);
    const requests = [
      {},
      { scope: 'openid' },
      { scope: 'openid profile' },
      { scope: 'openid offline_access' },
      { prompt: 'consent' },
    ];
    expect(await Promise.all(requests.map(asks))).toEqual([false, false, true, true, true]);
    clock.advance(60_000);
    expect(await asks()).toBe(true);
  });

  test('grants no scope that the app did not ask for', async () => {
    const { visitor, redeem } = await setUp({ RequireConsent: true });
    const back = await visitor.submit(await visitor.signIn(), { decision: 'allow', scope: 'orders.write' });
    expect((await claimsIn(redeem(back))).scope).toEqual(['openid']);
  });
});

describe('signing out', () => {
  const path = (more) =>
    `/connect/endsession?${new URLSearchParams({ post_logout_redirect_uri: BACK, state: 's', ...more })}`;

  test('with an expired ID token asks nothing, tells every app although one is down, and goes back', async () => {
    const [clock, notices] = [manualClock(), []];
    const app = await service(async (request, response) => response.end(String(notices.push(await textOf(request)))));
    const Clients = [
      client('down', 'Code', {
        RedirectUris: [CALLBACK],
        BackChannelLogoutUri: `http://127.0.0.1:${await freePort()}`,
      }),
    ];
    const { visitor, redeem } = await setUp({ BackChannelLogoutUri: app.url }, { Clients }, { clock });
    const { id_token } = (await redeem(await visitor.signIn())).json;
    await visitor.open(authorizePath({ client_id: 'down' }));
    const cookie = visitor.cookies.get('margay.session');
    clock.advance(3_600_000);

    expect((await visitor.open(path({ id_token_hint: id_token }))).location).toBe(`${BACK}?state=s`);
    const logoutToken = decodeJwt(new URLSearchParams(notices[0]).get('logout_token'));
    expect(logoutToken).toMatchObject({
      aud: 'web',
      sub: '1',
      sid: decodeJwt(id_token).sid,
      events: expect.any(Object),
    });
    visitor.cookies.set('margay.session', cookie);
    expect((await visitor.open(authorizePath())).heading).toBe('Sign in');
  });

  test("asks first without the user's own ID token, and ignores an address that is not registered", async () => {
    const { identity, visitor, redeem } = await setUp();
    const own = (await redeem(await visitor.signIn())).json;
    const others = (await redeem(await visitorOf(identity.url).signIn(authorizePath(), OTHER))).json;
    for (const id_token_hint of ['', 'a.b.c', own.access_token, others.id_token]) {
      expect((await visitor.open(path({ id_token_hint }))).heading).toBe('Sign out?');
    }
    const page = await visitor.open(
      path({ id_token_hint: own.id_token, post_logout_redirect_uri: 'http://other.test' }),
    );
    expect([page.heading, page.text.includes('other.test')]).toEqual(['You are signed out', false]);
  });
});
