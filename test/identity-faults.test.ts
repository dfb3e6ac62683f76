import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { margay, serveProcess } from './support/command.ts';
import { folderWith } from './support/files.ts';
import { route } from './support/gateway.ts';
import { CALLBACK, client, DATABASES, database, endpointsAt, identitySection } from './support/identity.ts';
import { eventually, service } from './support/network.ts';
import { authorizePath, VERIFIER, visitorOf } from './support/visitor.ts';

async function setUp(kind, context) {
  const store = await database(kind, context);
  const Clients = [
    client('opaque', 'ClientCredentials', { AccessTokenType: 'Reference' }),
    client('web', 'Code', { RedirectUris: [CALLBACK] }),
  ];
  const folder = folderWith({
    'ocelot.json': {
      IdentityServer: identitySection({ IssuerUri: 'https://id.test', Clients }),
      Storage: store.Storage,
      Routes: [route(await service(), { AuthenticationOptions: { AuthenticationProviderKey: 'Own' } })],
      Authentication: { Schemes: { Own: { Type: 'IdentityServer', Audience: 'orders' } } },
    },
  });
  const instance = async () => {
    const program = await serveProcess(folder);
    return Object.assign(program, endpointsAt(program.url));
  };
  return { store, folder, instance };
}

test.for(DATABASES)(
  'on %s, two instances share keys and sessions, and redeem each code and refresh token once',
  async (kind, context) => {
    const { instance } = await setUp(kind, context);
    const pair = await Promise.all([instance(), instance()]);
    expect(await pair[0].keys()).toEqual(await pair[1].keys());
    const winnersOf = async (redeem) => {
      const replies = await Promise.all(Array.from({ length: 10 }, (_, index) => redeem(pair[index % 2])));
      expect(replies.filter(({ json }) => json.error === 'invalid_grant')).toHaveLength(9);
      return replies.find(({ status }) => status === 200).json;
    };

    const [first, second] = pair.map(({ url }) => visitorOf(url));
    await first.signIn();
    second.cookies.set('margay.session', first.cookies.get('margay.session'));
    let handle = (await pair[0].password()).json.refresh_token;
    for (let round = 0; round < 10; round++) {
      const { code } = (await second.open(authorizePath())).returned;
      await winnersOf((one) =>
        one.token({ grant_type: 'authorization_code', code, redirect_uri: CALLBACK, code_verifier: VERIFIER }, 'web'),
      );
      handle = (await winnersOf((one) => one.refresh(handle))).refresh_token;
    }
  },
);

test.for(DATABASES)(
  'on %s, all that was acknowledged before a SIGKILL under load still holds',
  async (kind, context) => {
    const { instance } = await setUp(kind, context);
    const before = await instance();
    const [live, revoked] = [[], []];
    async function work(worker) {
      for (;;) {
        const token = (await before.credentials('opaque')).json.access_token;
        if (worker % 2 === 0) live.push(token);
        else if ((await before.postAs('opaque', 'revocation', { token })).status === 200) revoked.push(token);
        if (live.length >= 150) before.child.kill('SIGKILL');
      }
    }
    await Promise.allSettled([0, 1, 2, 3, 4, 5].map(work));

    const after = await instance();
    expect([live.length >= 150, revoked.length > 0]).toEqual([true, true]);
    for (const token of [...live, ...revoked])
      expect((await after.introspect(token)).active).toBe(live.includes(token));
  },
);

test('with the database down, token requests get 503 and JWT routes work, and all recovers unaided', async (context) => {
  const { store, folder, instance } = await setUp('PostgreSQL', context);
  const identity = await instance();
  const [jwt, opaque] = [(await identity.password()).json, (await identity.credentials('opaque')).json];
  await store.server.stop();

  await eventually(async () => expect((await identity.credentials()).status).toBe(503));
  for (const replying of [identity.password(), identity.refresh(jwt.refresh_token), identity.credentials('opaque')]) {
    expect(await replying).toMatchObject({ status: 503, json: { error: 'temporarily_unavailable' } });
  }
  expect(await identity.call(authorizePath())).toMatchObject({ status: 503, text: expect.stringContaining('<h1>') });
  expect((await identity.call('/orders', { token: jwt.access_token })).status).toBe(200);
  expect((await identity.call('/orders', { token: opaque.access_token })).status).toBe(401);
  expect(await identity.keys()).toHaveLength(1);
  const late = await margay(['serve', folder, '--urls', 'http://127.0.0.1:0']);
  expect(late).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('The database in Storage.Database cannot be used'),
  });

  await store.server.start();
  await eventually(async () => expect((await identity.refresh(jwt.refresh_token)).status).toBe(200));
  expect(identity.output + late.stderr).not.toContain('unused-password');
});

test("a plain gateway loads none of the identity server's libraries, and writes nothing", async () => {
  const hooks = folderWith({
    'hooks.mjs': `import { writeSync } from 'node:fs';
      export function load(url, context, next) { writeSync(2, 'loaded ' + url + '\\n'); return next(url, context); }`,
    'register.mjs': "import { register } from 'node:module'; register('./hooks.mjs', import.meta.url);",
  });
  const folder = folderWith({ 'ocelot.json': { Routes: [route(await service())] } });
  const gateway = await serveProcess(folder, {
    env: { NODE_OPTIONS: `--import ${pathToFileURL(join(hooks, 'register.mjs'))}` },
  });
  await gateway.call('/');
  expect([...new Set(gateway.output.match(/(?<=node_modules\/)[^/]+/g))].sort()).toEqual(['jsonc-parser', 'lru-cache']);
  expect([gateway.output.includes('dist/server-'), readdirSync(folder)]).toEqual([false, ['ocelot.json']]);
});
