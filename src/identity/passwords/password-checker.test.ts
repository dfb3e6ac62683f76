import { pbkdf2Sync, randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { manualClock } from '../../../test/support/clock.ts';
import { DATABASES, DEMO, database, identityServer } from '../../../test/support/identity.ts';
import { eventually } from '../../../test/support/network.ts';
import { visitorOf } from '../../../test/support/visitor.ts';
import { networkOf } from '../../policies/ip-rules/addresses.ts';
import { hashPassword, isPasswordOf } from './hashes.ts';
import { REFUSAL_TIME } from './password-checker.ts';

// Made by ASP.NET Core Identity's PasswordHasher, in its version 2 and 3 modes, from "pässwörd-1".
const ASP_NET_HASHES = [
  'ADy0p8KPVNKZwGeTaaAmX+kFClVcQgN0JY7+XPj2BHO6s3f+dJW0rwQ/7UHbwsiU+g==',
  'AQAAAAIAAYagAAAAEEUIE6ErLcTxSrA6EF+fhvNrXuTs5m4HFMtjpvz4OkCF1YYYaPQxLPw11nRE+USt0w==',
];

async function setUp(more, beside) {
  const clock = manualClock();
  const identity = await identityServer(more, { clock, beside });
  async function refusalOf(replying) {
    await eventually(() => expect(clock.awaits(REFUSAL_TIME)).toBe(true));
    clock.advance(REFUSAL_TIME);
    return replying;
  }
  return { clock, identity, refusalOf };
}

test.for(DATABASES)(
  "on %s, ASP.NET Identity's hashes verify, and become argon2id at sign-in",
  async (kind, context) => {
    const store = await database(kind, context);
    const identity = await identityServer({}, { beside: { Storage: store.Storage } });
    for (const [index, hash] of ASP_NET_HASHES.entries()) {
      await store.run(
        `insert into margay_users (id, username, normalized_username, password_hash) values ('u${index}', 'U${index}', 'u${index}', '${hash}')`,
      );
      const stored = async () =>
        (await store.run(`select password_hash from margay_users where id = 'u${index}'`))[0].password_hash;
      expect([(await identity.password(`U${index}`, 'wrong')).status, await stored()]).toEqual([400, hash]);
      expect((await identity.password(`U${index}`, 'pässwörd-1')).status).toBe(200);
      expect(await stored()).toMatch(/^\$argon2id\$/);
      expect((await identity.password(`U${index}`, 'pässwörd-1')).status).toBe(200);
    }
  },
);

test('a hash that is damaged, or has no key to compare, admits no password', async () => {
  const salt = randomBytes(16);
  const v3 = (saltLength, key) =>
    Buffer.concat([Buffer.from([1, 0, 0, 0, 1, 0, 0, 0, 9, 0, 0, 0, saltLength]), salt, key]).toString('base64');
  const key = pbkdf2Sync('password', salt, 9, 32, 'sha256');
  expect(await isPasswordOf({ passwordHash: v3(16, key) }, 'password')).toBe(true);
  for (const passwordHash of [v3(48, key), v3(16, key.subarray(0, 1)), '', 'password', '$argon2id$', undefined]) {
    expect(await isPasswordOf({ passwordHash }, 'password')).toBe(false);
  }
});

test('a name that exists and one that does not get the same answers, after the same wait, up to the same lock', async () => {
  const { identity, refusalOf } = await setUp({ Lockout: { MaxFailedAccessAttempts: 2 } });
  const visitor = visitorOf(identity.url);
  const form = await visitor.open('/connect/login');
  const answersFor = async (username) => {
    const onPage = () => visitor.submit(form, { username, password: 'wrong' });
    const replies = [
      await refusalOf(identity.password(username, 'wrong')),
      await refusalOf(onPage()),
      await onPage(),
      await identity.password(username, 'wrong'),
    ];
    return replies.map(({ status, text }) => [status, text.replace(`value="${username}"`, '')]);
  };
  const known = await answersFor('demo');
  expect(known.map(([status]) => status)).toEqual([400, 200, 429, 400]);
  expect(await answersFor('nobody')).toEqual(known);
  expect(JSON.stringify(identity.logs)).not.toMatch(/nobody|demo-password/);
});

test('a lock refuses the right password in any spelling of the name, and ends by itself', async () => {
  const { clock, identity, refusalOf } = await setUp();
  for (const name of ['demo', 'Demo', ' demo', 'DEMO', 'demo ']) await refusalOf(identity.password(name, 'wrong'));
  clock.advance(299_000);
  expect((await identity.password()).status).toBe(400);
  clock.advance(1000);
  expect((await identity.password()).status).toBe(200);
});

test('parallel guesses cannot pass the limit, and parallel sound sign-ins do not meet it', async () => {
  const Users = [{ ...DEMO, Password: undefined, PasswordHash: await hashPassword(DEMO.Password) }];
  const identity = await identityServer({ Users, Lockout: { MaxFailedAccessAttempts: 2 } });
  const statusesWith = async (password) =>
    (await Promise.all(Array.from({ length: 8 }, () => identity.password('demo', password)))).map(
      ({ status }) => status,
    );
  expect(await statusesWith(DEMO.Password)).toEqual(Array(8).fill(200));
  await statusesWith('wrong');
  expect(
    identity.logs.flatMap(({ reason, type, detail }) => (type === 'sign-in-refused' ? detail : (reason ?? []))).sort(),
  ).toEqual([...Array(6).fill('throttled'), 'wrong password', 'wrong password']);
});

test('an address that tries many names is throttled, and others are not', async () => {
  const { identity, refusalOf } = await setUp(
    { Lockout: { MaxFailedAttemptsPerAddress: 3 } },
    { GlobalConfiguration: { TrustedProxies: '127.0.0.1' } },
  );
  const from = (address, username = 'demo') =>
    identity.password(username, DEMO.Password, { headers: { 'X-Forwarded-For': address } });
  for (const name of ['a', 'b', 'c']) await refusalOf(from(`2001:db8::${name}`, name));
  expect([(await from('2001:db8::d')).status, (await from('2001:db8:0:1::d')).status]).toEqual([400, 200]);
  expect(networkOf('192.0.2.1')).not.toBe(networkOf('192.0.2.2'));
});
