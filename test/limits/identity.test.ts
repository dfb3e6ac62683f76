import { availableParallelism } from 'node:os';
import { deflateRawSync } from 'node:zlib';
import { expect } from 'vitest';
import { identityIn } from '../../src/identity/identity.ts';
import { isKnownHash } from '../../src/identity/passwords/hashes.ts';
import { ASSERTION, PROTOCOL } from '../../src/identity/saml/xml.ts';
import { PASSKEY } from '../../src/identity/stores/credentials.ts';
import { accountServer, codeOf, PASSWORD } from '../support/accounts.ts';
import { manualClock } from '../support/clock.ts';
import { client, DEMO, database, identityServer, secretOf } from '../support/identity.ts';
import { KIB, lastOf, MIB, padded, passes, testLimits, text, times, within } from '../support/limits.ts';
import { post, service } from '../support/network.ts';
import { authorizePath, visitorOf } from '../support/visitor.ts';

const manages = async (method, path, body) =>
  (await (await accountServer()).admin(method, `/identity/${path}`, body)).status < 300;

const PARTNER = {
  Name: 'partner',
  Type: 'OAuth2',
  ClientId: 'a',
  AutoProvision: true,
  AuthorizationEndpoint: 'https://partner.invalid/in',
  TokenEndpoint: 'https://partner.invalid/token',
  UserInformationEndpoint: 'https://partner.invalid/me',
};
const SAML_APP = { ClientId: 'saml-app', ProtocolType: 'saml2p', RedirectUris: ['https://app.invalid/acs'] };

async function signedIn(server, user) {
  const visitor = visitorOf(server.url);
  await visitor.signIn('/connect/account', user);
  return visitor;
}

/** Each of `count` messages is for the user and to the number that `plan` gives it. */
async function sendsTexts(count, plan) {
  const Users = times(5, (index) => ({ ...DEMO, SubjectId: `u${index}`, Username: `u${index}` }));
  const server = await accountServer({ Users, TwoFactor: { Sms: { Url: (await service()).url } } });
  const visitors = await Promise.all(Users.map((user) => signedIn(server, user)));
  const { status } = await lastOf(count, async (index) => {
    const [user, number] = plan(index);
    return visitors[user].submit(await visitors[user].open('/connect/add-phone'), {
      number: `+6421555${1000 + number}`,
    });
  });
  return status === 200;
}

function servicesOf({ gateway }) {
  return gateway.current.context.once(identityIn).identity.server.services;
}

testLimits([
  [
    'A form',
    64 * KIB,
    async (size) => {
      const body = padded(
        size,
        (pad) => `grant_type=client_credentials&client_id=app&client_secret=${secretOf('app')}&pad=${pad}`,
      );
      return passes(identityServer(), '/connect/token', {
        method: 'POST',
        body,
        headers: { 'Content-Type': 'application/x-www-form-urlencoded' },
      });
    },
  ],
  [
    "A sign-in request's query; its `nonce`",
    16 * KIB,
    async (size) => {
      const path = padded(size + '/connect/authorize?'.length, (pad) => authorizePath({ pad }));
      return (
        (await (await accountServer()).call(path, { maxHeaderSize: MIB })).headers.location?.startsWith(
          '/connect/login',
        ) === true
      );
    },
  ],
  [
    "A sign-in request's query; its `nonce`",
    1024,
    async (size) =>
      (await visitorOf((await accountServer()).url).open(authorizePath({ nonce: text(size) }))).heading === 'Sign in',
  ],
  ['A username; a password', 256, (size) => manages('POST', 'users', { username: text(size) })],
  [
    'A username; a password',
    1024,
    (size) => manages('POST', 'users', { username: 'a', password: PASSWORD.padEnd(size, 'a') }),
  ],
  [
    "A request's host, where it makes the issuer",
    260,
    (size) => passes(identityServer(), '/.well-known/openid-configuration', { headers: { Host: text(size) } }),
  ],
  [
    'Device flows that one address starts',
    120,
    async (count) => {
      const server = await identityServer({ Clients: [client('tv', 'DeviceFlow')] }, { clock: manualClock() });
      return (await lastOf(count, () => server.postAs('tv', 'deviceauthorization', {}))).status === 200;
    },
  ],
  [
    'Mails with a link',
    20,
    async (count) => {
      const visitor = visitorOf((await accountServer()).url);
      const page = await visitor.open('/connect/forgot');
      return (await lastOf(count, (index) => visitor.submit(page, { email: `${index}@x.test` }))).status === 200;
    },
  ],
  [
    'Passkey challenges, or trips to providers, from a network',
    60,
    async (count) => {
      const server = await accountServer(
        { TwoFactor: { Passkeys: true } },
        { clock: manualClock(), host: 'localhost' },
      );
      return lastOf(count, () =>
        passes(server, '/connect/passkey', { headers: { Host: new URL(server.origin).host } }),
      );
    },
  ],
  [
    "A user's passkeys; roles and claims set through the API",
    200,
    (count) => manages('POST', 'users', { username: 'a', roles: times(count, String) }),
  ],
  [
    "A user's passkeys; roles and claims set through the API",
    32 * KIB,
    (size) => manages('POST', 'users', { username: 'a', claims: { a: text(size - '{"a":""}'.length) } }),
  ],
  [
    "A management request's body; a page of a list; an entry's secrets",
    20,
    (count) => manages('PUT', 'clients/a', { ClientSecrets: times(count, secretOf) }),
  ],
  [
    "A management request's body; a page of a list; an entry's secrets",
    256 * KIB,
    (size) => manages('PUT', 'roles/a', '{}'.padEnd(size)),
  ],
  [
    "A management request's body; a page of a list; an entry's secrets",
    500,
    async (limit) => {
      const { admin } = await accountServer({ Roles: times(501, (index) => ({ Name: `r${index}` })) });
      return (await admin('GET', `/identity/roles?limit=${limit}`)).json.items.length === limit;
    },
  ],

  [
    'Passwords being hashed; waiting',
    1000,
    async (count) => {
      const { passwords } = servicesOf(await identityServer());
      const checks = await Promise.allSettled(times(count, () => passwords.matches('$argon2-damaged', 'a')));
      return checks.every(({ status }) => status === 'fulfilled');
    },
  ],
  [
    'Passwords being hashed; waiting',
    availableParallelism() > 2 ? 2 : 1,
    async (count) => {
      const { hashing } = servicesOf(await identityServer()).passwords;
      let started = 0;
      times(count, () => hashing.run(() => new Promise(() => started++)));
      await new Promise(setImmediate);
      return started === count;
    },
  ],
  [
    'Rounds in an ASP.NET Identity hash',
    5_000_000,
    (rounds) => {
      const bytes = Buffer.alloc(61).fill(1, 0, 1);
      bytes.writeUInt32BE(rounds, 5);
      bytes.writeUInt32BE(16, 9);
      return isKnownHash(bytes.toString('base64'));
    },
  ],
  [
    'Wrong user codes',
    10,
    async (count) => {
      const visitor = await signedIn(await accountServer());
      return (await lastOf(count, () => visitor.open('/connect/device?userCode=123456789'))).status === 200;
    },
  ],
  [
    "Spent handles remembered in a refresh token's family",
    50,
    async (count) => {
      const server = await identityServer({}, { clock: manualClock() });
      const first = (await server.password()).json.refresh_token;
      let current = first;
      await lastOf(count, async () => {
        current = (await server.refresh(current)).json.refresh_token;
      });
      expect((await server.refresh(first)).status).toBe(400);
      return (await server.refresh(current)).status === 200;
    },
  ],
  [
    'Mails with a link',
    5,
    async (count) => {
      const visitor = visitorOf((await accountServer()).url);
      const page = await visitor.open('/connect/forgot');
      return (await lastOf(count, () => visitor.submit(page, { email: 'a@x.test' }))).status === 200;
    },
  ],
  ['Text messages', 5, (count) => sendsTexts(count, (index) => [0, index])],
  ['Text messages', 5, (count) => sendsTexts(count, (index) => [index % 5, 0])],
  ['Text messages', 20, (count) => sendsTexts(count, (index) => [index % 5, index])],
  [
    'Wrong codes of a second factor',
    5,
    async (count) => {
      const visitor = await signedIn(await accountServer());
      const page = await visitor.open('/connect/add-authenticator');
      return (await lastOf(count, () => visitor.submit(page, { key: 'A'.repeat(32), code: 'wrong' }))).status === 200;
    },
  ],
  [
    'The time between a password and its second factor; at an outside provider',
    within(600),
    async (elapsed) => {
      const clock = manualClock();
      const server = await accountServer({ Users: [{ ...DEMO, RequireTwoFactor: true }] }, { clock });
      const visitor = await signedIn(server);
      clock.advance(elapsed);
      return (await visitor.open('/connect/two-factor')).heading === 'Add a second factor';
    },
  ],
  [
    'The time between a password and its second factor; at an outside provider',
    within(900),
    async (elapsed) => {
      const clock = manualClock();
      const visitor = visitorOf((await accountServer({ IdentityProviders: [PARTNER] }, { clock })).url);
      const { returned } = await visitor.submit(await visitor.open('/connect/login'), { provider: 'partner' });
      clock.advance(elapsed);
      const back = await visitor.open(`/connect/signin-partner?error=access_denied&state=${returned.state}`);
      return back.heading === 'You are not signed in';
    },
  ],
  [
    'Passkey challenges, or trips to providers, from a network',
    60,
    async (count) => {
      const visitor = visitorOf((await accountServer({ IdentityProviders: [PARTNER] }, { clock: manualClock() })).url);
      const page = await visitor.open('/connect/login');
      return (await lastOf(count, () => visitor.submit(page, { provider: 'partner' }))).status === 303;
    },
  ],
  [
    "A user's passkeys; roles and claims set through the API",
    20,
    async (count) => {
      const server = await accountServer({ TwoFactor: { Passkeys: true } }, { host: 'localhost' });
      const visitor = await signedIn(server);
      const page = await visitor.open('/connect/add-authenticator');
      const key = 'A'.repeat(32);
      await visitor.submit(page, { key, code: codeOf(key) });
      await lastOf(count - 1, (index) =>
        servicesOf(server).credentials.put(PASSKEY, `key${index}`, DEMO.SubjectId, { label: 'a' }),
      );
      return (await visitor.open('/connect/add-passkey')).text.includes('A name for it');
    },
  ],
  [
    'A SAML response; a SAML request',
    256 * KIB,
    async (size) => {
      const { url } = await accountServer({ IdentityProviders: [PARTNER] });
      return (
        (await post(url, '/connect/signin-partner', { SAMLResponse: text(size - 'SAMLResponse='.length) })).status ===
        303
      );
    },
  ],
  ['A SAML response; a SAML request', 5000, (count) => takesSamlRequest((around) => around('<a/>'.repeat(count - 4)))],
  ['A SAML response; a SAML request', 64 * KIB, (size) => takesSamlRequest((around) => padded(size, around))],
  [
    'Security events kept',
    1_000_000,
    async (count, context) => {
      const { run, Storage } = await database('SQLite', context);
      const clock = manualClock();
      const { events } = servicesOf(await identityServer({}, { clock, beside: { Storage } }));
      await run(`insert into margay_events (id, created_at, type) values (1, 0, 'a'), (${count}, 0, 'a')`);
      await events.trim();
      return (await run('select id from margay_events')).length === 2;
    },
  ],
]);

async function takesSamlRequest(make) {
  const request = make(
    (inner) =>
      `<AuthnRequest xmlns="${PROTOCOL}"><Issuer xmlns="${ASSERTION}">saml-app</Issuer>${inner}</AuthnRequest>`,
  );
  const server = await accountServer({ Clients: [SAML_APP] });
  const query = new URLSearchParams({ SAMLRequest: deflateRawSync(request).toString('base64') });
  return (await server.status(`/connect/saml?${query}`)) === 302;
}
