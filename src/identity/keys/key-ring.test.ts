import { execFileSync } from 'node:child_process';
import { createPrivateKey, generateKeyPairSync, X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { createLocalJWKSet, decodeProtectedHeader, jwtVerify } from 'jose';
import forge from 'node-forge';
import { describe, expect, test } from 'vitest';
import { keyPair, SECRET, sign } from '../../../test/support/authority.ts';
import { manualClock } from '../../../test/support/clock.ts';
import { folderWith } from '../../../test/support/files.ts';
import { check } from '../../../test/support/gateway.ts';
import { identitySection, identityServer } from '../../../test/support/identity.ts';
import { eventually } from '../../../test/support/network.ts';
import { certificate } from '../../../test/support/tools.ts';

const DAY = 86_400_000;
const idsOf = async (identity) => (await identity.keys()).map(({ kid }) => kid);
const signerOf = async (identity) => decodeProtectedHeader((await identity.credentials()).json.access_token).kid;

test('a new key is published before it signs, and the old one for as long as its tokens last', async () => {
  const clock = manualClock();
  const identity = await identityServer({ app: { AccessTokenLifetime: (20 * DAY) / 1000 } }, { clock });
  const [first] = await idsOf(identity);
  async function after(days) {
    clock.advance(days * DAY);
    await eventually(() => expect(clock.awaits(60_000)).toBe(true));
    return [(await idsOf(identity)).length, (await signerOf(identity)) === first];
  }
  expect(await after(75)).toEqual([1, true]);
  expect(await after(1)).toEqual([2, true]);
  const token = (await identity.credentials()).json.access_token;
  expect(await after(14)).toEqual([2, false]);
  expect((await identity.introspect(token)).active).toBe(true);
  expect(await after(19)).toEqual([2, false]);
  expect(await after(1)).toEqual([1, false]);
  expect(await idsOf(identity)).not.toContain(first);
});

test('keys survive restarts, in a folder for its owner only, and can be encrypted and the secret changed', async () => {
  const folder = folderWith();
  const data = join(folder, '.margay');
  async function run(...EncryptionKeys) {
    const identity = await identityServer({ KeyManagement: { EncryptionKeys } }, { folder });
    const files = readdirSync(data).map((name) => join(data, name));
    expect([data, ...files].map((path) => statSync(path).mode & 0o77)).toEqual(Array(files.length + 1).fill(0));
    const seen = {
      signer: await signerOf(identity),
      isInClear: files.some((path) => readFileSync(path).includes('PRIVATE KEY')),
    };
    await identity.close();
    return seen;
  }
  const { signer, isInClear } = await run();
  expect(isInClear).toBe(true);
  for (const secrets of [[SECRET], [`new-${SECRET}`, SECRET], [`new-${SECRET}`]])
    expect(await run(...secrets)).toEqual({ signer, isInClear: false });
  for (const secrets of [[SECRET], []])
    await expect(run(...secrets)).rejects.toThrow('none of KeyManagement.EncryptionKeys opens it');
});

describe('a supplied key', () => {
  const issuedBefore = (key, kid) =>
    sign({ iss: 'https://id.test', client_id: 'app', scope: ['orders.read'] }, key, { kid });

  async function expectToServe(files, SigningCredential, key, kids) {
    const identity = await identityServer({ IssuerUri: 'https://id.test', SigningCredential }, { files });
    expect(await idsOf(identity)).toEqual(kids);
    await jwtVerify(
      (await identity.credentials()).json.access_token,
      createLocalJWKSet({ keys: await identity.keys() }),
    );
    for (const kid of kids) expect((await identity.introspect(await issuedBefore(key, kid))).active).toBe(true);
    return identity;
  }

  test.for([[], ['-legacy']])(
    'in a PFX file (case %#) keeps the ids that IdentityServer4 gave it',
    async (flags, context) => {
      const { key, cert, keyPath, certPath } = certificate(context);
      const pfx = execFileSync('openssl', [
        'pkcs12',
        '-export',
        ...flags,
        '-inkey',
        keyPath,
        '-in',
        certPath,
        '-passout',
        'pass:pässword',
      ]);
      const { fingerprint, raw } = new X509Certificate(cert);
      const thumbprint = fingerprint.replaceAll(':', '');
      const identity = await expectToServe(
        { 'key.pfx': pfx },
        { Path: 'key.pfx', Password: 'pässword' },
        createPrivateKey(key),
        [`${thumbprint}RS256`, thumbprint],
      );
      expect((await identity.keys())[0]).toMatchObject({
        x5t: Buffer.from(thumbprint, 'hex').toString('base64url'),
        x5c: [raw.toString('base64')],
      });
    },
  );

  test('may be a PFX file with no password at all, as .NET exports it', async (context) => {
    const { key, cert } = certificate(context);
    const { asn1, pkcs12, pki } = forge;
    const options = { algorithm: '3des', useMac: false };
    const tree = pkcs12.toPkcs12Asn1(pki.privateKeyFromPem(key), pki.certificateFromPem(cert), undefined, options);
    const files = { 'key.pfx': Buffer.from(asn1.toDer(tree).getBytes(), 'latin1') };
    await expectToServe(files, { Path: 'key.pfx', KeyId: 'old' }, createPrivateKey(key), ['old']);
  });

  test("may be an encrypted PEM file, or IdentityServer4's tempkey of any version", async () => {
    const { privateKey } = keyPair();
    const pem = privateKey.export({ type: 'pkcs8', format: 'pem', cipher: 'aes-256-cbc', passphrase: 'pw' });
    await expectToServe({ key: pem }, { Path: 'key', Password: 'pw', KeyId: 'own' }, privateKey, ['own']);
    const jwk = privateKey.export({ format: 'jwk' });
    await expectToServe({ key: { alg: 'RS256', ...jwk, kid: 'four' } }, { Path: 'key' }, privateKey, ['four']);
    const names = { D: 'd', DP: 'dp', DQ: 'dq', Exponent: 'e', InverseQ: 'qi', Modulus: 'n', P: 'p', Q: 'q' };
    const Parameters = Object.fromEntries(
      Object.entries(names).map(([name, field]) => [name, Buffer.from(jwk[field], 'base64url').toString('base64')]),
    );
    await expectToServe({ key: { KeyId: 'two', Parameters } }, { Path: 'key' }, privateKey, ['two']);
  });

  test('may be on a curve', async () => {
    const Path = generateKeyPairSync('ec', { namedCurve: 'P-384' }).privateKey.export({ type: 'sec1', format: 'pem' });
    const identity = await identityServer({ SigningCredential: { Path } });
    const verified = await jwtVerify(
      (await identity.credentials()).json.access_token,
      createLocalJWKSet({ keys: await identity.keys() }),
    );
    expect(verified.protectedHeader.alg).toBe('ES384');
  });

  test('may only validate, beside the automatic one', async () => {
    const { publicKey, privateKey } = keyPair();
    const ValidationKeys = [{ Path: publicKey.export({ type: 'spki', format: 'pem' }), KeyId: 'old' }];
    const identity = await identityServer({ IssuerUri: 'https://id.test', ValidationKeys });
    expect(await signerOf(identity)).not.toBe('old');
    expect((await identity.introspect(await issuedBefore(privateKey, 'old'))).active).toBe(true);
    expect((await identity.introspect(await issuedBefore(keyPair().privateKey, 'old'))).active).toBe(false);
  });

  test.each([
    [keyPair().publicKey.export({ type: 'spki', format: 'pem' }), 'no private key'],
    [generateKeyPairSync('rsa', { modulusLength: 1024 }).privateKey.export({ type: 'pkcs8', format: 'pem' }), '2048'],
    ['{ "d": "hunter2', 'malformed'],
    ['not a key', 'cannot be used'],
  ])('that is unfit is refused (case %#)', (key, words) => {
    const IdentityServer = identitySection({ IssuerUri: 'https://id.test', SigningCredential: { Path: 'key' } });
    const { problems } = check(folderWith({ 'appsettings.json': { IdentityServer }, key }));
    expect(problems).toMatchObject([{ severity: 'error', message: expect.stringContaining(words) }]);
    expect(problems[0].message).not.toContain('hunter2');
  });
});
