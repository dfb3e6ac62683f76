import { execFileSync } from 'node:child_process';
import { hash } from '@node-rs/argon2';
import { DatabaseSync } from '@photostructure/sqlite';
import { median, PROXY_CORE, race, rateOf, startMargay, timeOf, writeFile } from './harness.js';
import { PATH, routesTo } from './settings.js';

const SECRET = 'a-secret-for-the-benchmark';
const PASSWORD = 'a-password-for-the-benchmark';
const ROUNDS = 7;
const LOOK_UPS = 200;

const BARE_SIGNER = `import { generateKeyPairSync, sign } from 'node:crypto';
const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
const [text, end] = [Buffer.alloc(400), performance.now() + 2000];
let count = 0;
for (; performance.now() < end; count++) sign('sha256', text, privateKey);
console.log(count / 2);`;

export async function measureIdentity(service) {
  const passwordHash = await hash(PASSWORD);
  const small = await startWith(service, 1000, 1000, passwordHash);
  const large = await startWith(service, 1_000_000, 100_000, passwordHash);
  const results = [await lookUps(small, large), await tokenRate(large), await stall(large)];
  await rateOf({ ...large, path: PATH }, 5);
  const value = large.peakMegabytes();
  await Promise.all([small.stop(), large.stop()]);
  return [...results, { name: 'Gateway and identity, peak MB', most: 200, value, detail: 'after all of the above' }];
}

async function startWith(service, grants, users, passwordHash) {
  const Database = writeFile(`${grants}.db`, '');
  const client = (ClientId, AllowedGrantTypes, more) => ({
    ClientId,
    ClientSecrets: [SECRET],
    AllowedGrantTypes,
    AllowedScopes: ['openid', 'shop'],
    ...more,
  });
  const Clients = [
    client('machine', 'ClientCredentials'),
    client('app', 'ResourceOwnerPassword', { AccessTokenType: 'Reference' }),
    // It makes the server load all of its code.
    client('web', 'Code', { RedirectUris: ['http://localhost/back'] }),
  ];
  const IdentityServer = { IssuerUri: 'http://localhost', ApiResources: [{ Name: 'shop' }], Clients };
  const server = await startMargay({ ...routesTo(service.port, 1), IdentityServer, Storage: { Database } });

  const upTo = (count) => `with recursive n(i) as (select 1 union all select i + 1 from n where i < ${count})`;
  const db = new DatabaseSync(Database, { timeout: 5000 });
  db.exec(`pragma cache_size = -500000;
    ${upTo(users)} insert into margay_users (id, username, normalized_username, password_hash, is_active, claims) select i, 'user' || i, 'user' || i, '${passwordHash}', 1, '{}' from n;
    ${upTo(grants)} insert into margay_grants
      select hex(randomblob(21)), 'filler', 'app', i % ${users}, hex(randomblob(100)), 1, 0, 9e15 from n;
    pragma wal_checkpoint(truncate)`);
  db.close();
  return { ...server, users };
}

async function signIn({ port, users }) {
  const username = `user${1 + Math.floor(Math.random() * users)}`;
  const form = { grant_type: 'password', client_id: 'app', client_secret: SECRET, username, password: PASSWORD };
  const reply = await fetch(`http://127.0.0.1:${port}/connect/token`, {
    method: 'POST',
    body: new URLSearchParams(form),
  });
  if (!reply.ok) throw new Error(`A sign-in got ${reply.status}`);
  return (await reply.json()).access_token;
}

/** Userinfo with a reference token reads one grant and one user. */
async function lookUps(...servers) {
  const tokens = [];
  for (let count = 0; count < LOOK_UPS; count++) tokens.push(await Promise.all(servers.map(signIn)));
  const times = servers.map(() => []);
  for (const pair of Array(ROUNDS).fill(tokens).flat()) {
    for (const [index, { port }] of servers.entries()) {
      times[index].push(await timeOf(port, '/connect/userinfo', { Authorization: `Bearer ${pair[index]}` }));
    }
  }
  const [small, large] = times.map(median);
  const detail = `${large.toFixed(2)} ms / ${small.toFixed(2)} ms`;
  return { name: 'Look-ups in 1,000,000 rows, times 1,000', most: 1.25, value: large / small, detail };
}

async function tokenRate(server) {
  const form = { grant_type: 'client_credentials', client_id: 'machine', client_secret: SECRET };
  const target = { ...server, path: '/connect/token', form };
  const signer = ['-c', PROXY_CORE, process.execPath, writeFile('signer.mjs', BARE_SIGNER)];
  const result = await race([target, signer], (which, seconds) =>
    which === target ? rateOf(target, seconds) : Number(execFileSync('taskset', signer)),
  );
  return { name: 'Tokens, share of a bare RS256 signer', least: 0.5, ...result };
}

/** A proxied request cannot be quicker than the longest block of the event loop that it meets. */
async function stall(server) {
  await rateOf({ ...server, path: PATH }, 3);
  let longest = 0;
  for (let round = 0; round < ROUNDS; round++) {
    let isOver = false;
    const burst = Promise.all(Array.from({ length: 20 }, () => signIn(server))).finally(() => {
      isOver = true;
    });
    while (!isOver) longest = Math.max(longest, await timeOf(server.port, PATH));
    await burst;
  }
  return { name: 'Slowest request beside 20 sign-ins, ms', most: 50, value: longest, detail: `${ROUNDS} bursts` };
}
