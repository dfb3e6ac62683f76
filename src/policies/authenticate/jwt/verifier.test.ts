import { createPrivateKey, generateKeyPairSync } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { authority, keyPair, SECRET, sign } from '../../../../test/support/authority.ts';
import { manualClock } from '../../../../test/support/clock.ts';
import { check, route, serve } from '../../../../test/support/gateway.ts';
import { eventually, service } from '../../../../test/support/network.ts';
import { certificate } from '../../../../test/support/tools.ts';

const RULES = { ValidIssuer: 'tests', Audience: 'api' };
const RSA = keyPair();
const pemOf = ({ publicKey }) => publicKey.export({ type: 'spki', format: 'pem' });
const encode = (part) => Buffer.from(JSON.stringify(part)).toString('base64url');
const secondsOn = (clock, offset) => Math.floor(clock.now() / 1000) + offset;

function settingsFor(scheme, backend = { port: 1 }) {
  const AuthenticationOptions = { AuthenticationProviderKey: 'Scheme' };
  return { Routes: [route(backend, { AuthenticationOptions })], Authentication: { Schemes: { Scheme: scheme } } };
}

async function guardedBy(scheme, options) {
  const gateway = await serve(settingsFor(scheme, await service()), options);
  return Object.assign(async (token) => gateway.status('/', { token: await token }), { gateway });
}

describe('keys from settings', () => {
  const curve = (namedCurve) => generateKeyPairSync('ec', { namedCurve });

  test.each([
    ...['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'].map((alg) => [alg, RSA]),
    ['ES256', curve('P-256')],
    ['ES384', curve('P-384')],
    ['ES512', curve('P-521')],
    ['EdDSA', generateKeyPairSync('ed25519')],
  ])('a public key checks %s', async (alg, pair) => {
    const statusWith = await guardedBy({ PublicKey: pemOf(pair), ...RULES });
    const token = await sign({ sub: '1' }, pair.privateKey, { alg });
    const [head, , signature] = token.split('.');
    const [, otherBody] = (await sign({ sub: '2' })).split('.');
    expect([await statusWith(token), await statusWith(`${head}.${otherBody}.${signature}`)]).toEqual([200, 401]);
  });

  test.each(['HS256', 'HS384', 'HS512'])('a secret checks %s', async (alg) => {
    const statusWith = await guardedBy({ Secret: SECRET, ...RULES });
    expect([await statusWith(sign({}, SECRET, { alg })), await statusWith(sign({}, `${SECRET}!`, { alg }))]).toEqual([
      200, 401,
    ]);
  });

  test('a certificate file checks what its key signed', async (context) => {
    const { certPath, key } = certificate(context);
    const statusWith = await guardedBy({ Certificate: certPath, ...RULES });
    expect([await statusWith(sign({}, createPrivateKey(key))), await statusWith(sign({}, RSA.privateKey))]).toEqual([
      200, 401,
    ]);
  });

  test('the key decides the algorithm, never the token', async () => {
    const statusWith = await guardedBy({ PublicKey: pemOf(RSA), ...RULES });
    const [, body] = (await sign({})).split('.');
    const own = keyPair();
    const forged = [
      `${encode({ alg: 'none' })}.${body}.`,
      `${encode({ alg: 'RS256' })}.${body}.`,
      sign({}, pemOf(RSA)),
      sign({}, own.privateKey, { jwk: own.publicKey.export({ format: 'jwk' }) }),
    ];
    for (const token of forged) expect(await statusWith(token)).toBe(401);
  });

  test('no change to what a token says is accepted, even once the token is cached', async () => {
    const statusWith = await guardedBy({ Secret: SECRET, ...RULES });
    const token = await sign({ sub: '1' });
    expect(await statusWith(token)).toBe(200);
    await fc.assert(
      fc.asyncProperty(fc.nat(token.length - 2), fc.constantFrom('', ...'Aa0.-_='), async (at, letter) => {
        fc.pre(letter !== token[at]);
        expect(await statusWith(token.slice(0, at) + letter + token.slice(at + 1))).toBe(401);
      }),
      { numRuns: 150 },
    );
  });

  test.each([
    [{ iss: 'other' }, {}, 401],
    [{ iss: undefined }, {}, 401],
    [{ iss: 'other' }, { ValidateIssuer: false }, 200],
    [{ aud: 'API' }, {}, 401],
    [{ aud: undefined }, {}, 401],
    [{ aud: ['other', 'api'] }, {}, 200],
    [{ exp: undefined }, {}, 401],
    [{ exp: 'never' }, {}, 401],
    [{ nbf: Date.now() / 1000 + 3600 }, {}, 401],
    [{}, { ValidTypes: ['at+jwt'] }, 401],
    [{}, { TokenValidationParameters: { ValidAlgorithms: ['HS512'] } }, 401],
  ])('a token with %j under %j gets %i', async (claims, more, status) => {
    expect(await (await guardedBy({ Secret: SECRET, ...RULES, ...more }))(sign(claims))).toBe(status);
  });

  test('a cached token stops at its expiry', async () => {
    const clock = manualClock(1_900_000_000_000);
    const statusWith = await guardedBy({ Secret: SECRET, ...RULES, ClockSkew: '00:00:00' }, { clock });
    const token = await sign({ exp: secondsOn(clock, 60) });
    clock.advance(59_999);
    expect(await statusWith(token)).toBe(200);
    clock.advance(1);
    expect(await statusWith(token)).toBe(401);
  });

  test.each([
    [{ Secret: SECRET, ValidIssuer: 'a' }, 'no audience'],
    [{ Secret: SECRET, Audience: 'a' }, 'no issuer'],
    [{ Secret: pemOf(RSA), ...RULES }, 'holds a public key'],
    [{ PublicKey: pemOf(generateKeyPairSync('rsa', { modulusLength: 1024 })), ...RULES }, '2048'],
    [{ Authority: 'http://id.test', Audience: 'a' }, 'plain HTTP'],
    [{ Audience: 'a' }, 'nothing to check'],
  ])('an unsafe scheme is refused (case %#)', (scheme, words) => {
    expect(check(settingsFor(scheme)).problems).toMatchObject([
      { severity: 'error', message: expect.stringContaining(words) },
    ]);
  });
});

describe("an authority's keys", () => {
  async function setUp() {
    const [provider, clock] = [await authority(), manualClock()];
    const statusWith = await guardedBy(provider.scheme, { clock });
    const token = await provider.token({ exp: secondsOn(clock, 86_400) });
    expect(await statusWith(token)).toBe(200);
    clock.advance(10_000);
    await eventually(() => expect(clock.awaits(3_600_000)).toBe(true));
    return { provider, clock, statusWith, token };
  }

  test('follow a rotation, and what a withdrawn key signed is no longer accepted', async () => {
    const { provider, statusWith, token } = await setUp();
    provider.keys = { second: keyPair() };
    expect(await statusWith(provider.token({}, 'second'))).toBe(200);
    expect(await statusWith(token)).toBe(401);
  });

  test('are fetched again each hour', async () => {
    const { provider, clock, statusWith, token } = await setUp();
    provider.keys = {};
    clock.advance(3_600_000);
    await eventually(async () => expect(await statusWith(token)).toBe(401));
  });

  test('stay in use through an outage', async () => {
    const { provider, clock, statusWith } = await setUp();
    provider.isDown = true;
    clock.advance(3_600_000);
    await eventually(() => expect(statusWith.gateway.logs.at(-1).msg).toContain('last keys stay in use'));
    expect(await statusWith(provider.token({ sub: 'new', exp: secondsOn(clock, 60) }))).toBe(200);
  });

  test('are fetched once for a flood of unknown keys', async () => {
    const { provider, statusWith } = await setUp();
    const before = provider.keyFetches();
    for (let count = 0; count < 20; count++) expect(await statusWith(provider.token({}, `k${count}`, RSA))).toBe(401);
    expect(provider.keyFetches()).toBe(before + 1);
  });

  test('come late if the authority starts after the gateway', async () => {
    const [provider, clock] = [await authority(), manualClock()];
    provider.isDown = true;
    const statusWith = await guardedBy(provider.scheme, { clock });
    const token = await provider.token({});
    expect((await statusWith.gateway.call('/', { token })).json.code).toBe('AUTHORITY_UNAVAILABLE');
    provider.isDown = false;
    clock.advance(1000);
    expect(await statusWith(token)).toBe(200);
  });
});
