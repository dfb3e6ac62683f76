import { readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { manualClock } from '../../../test/support/clock.ts';
import { claimsIn, client, DATABASES, database, identityServer, secretOf } from '../../../test/support/identity.ts';
import { eventually } from '../../../test/support/network.ts';
import { Database } from '../../storage/database.ts';
import { hashPassword } from '../passwords/hashes.ts';
import { StoredAttempts } from './attempts.ts';
import { Grants } from './grants.ts';
import { sweep } from './sweep.ts';

const NOTE = { name: 'note' };

async function opened(address) {
  const db = await Database.open(address);
  onTestFinished(() => db.close());
  return db;
}

describe.each(DATABASES)('on %s', (kind) => {
  async function setUp(context) {
    const [store, clock] = [await database(kind, context), manualClock()];
    const db = await opened(store.address);
    return { store, clock, db, grants: new Grants(db, clock) };
  }

  test('a grant is found by its handle and kind until it expires, with its text whole', async (context) => {
    const { store, clock, grants } = await setUp(context);
    const grant = { clientId: 'app', subject: '1', data: { text: "'; \0 \ud800 字" }, expiresAt: clock.now() + 10 };
    expect([await grants.add(NOTE, 'the-handle', grant), await grants.add(NOTE, 'the-handle', grant)]).toEqual([
      true,
      false,
    ]);
    expect(await grants.find(NOTE, 'the-handle')).toMatchObject(grant);
    expect(await grants.find({ name: 'other' }, 'the-handle')).toBeUndefined();
    expect(JSON.stringify(await store.run('select * from margay_grants'))).not.toContain('the-handle');
    clock.advance(10);
    expect(await grants.find(NOTE, 'the-handle')).toBeUndefined();
  });

  test('of parallel changes, takes and tries, just the allowed number win', async (context) => {
    const { clock, db, grants } = await setUp(context);
    const winnersOf = async (act) => (await Promise.all(Array.from({ length: 20 }, act))).filter(Boolean).length;
    await grants.add(NOTE, 'a', { data: 'first', expiresAt: clock.now() + 10 });
    const read = await grants.find(NOTE, 'a');
    expect(await winnersOf(() => grants.replace(read, 'second'))).toBe(1);
    expect(await winnersOf(() => grants.take(NOTE, 'a'))).toBe(1);
    expect(await grants.replace({ ...read, version: 2 }, 'third')).toBeUndefined();
    expect(await winnersOf(() => new StoredAttempts(db, clock).admit('key', 5, 60))).toBe(5);
  });

  test('a sweep removes what has expired, in as many batches as it takes', async (context) => {
    const { store, clock, db, grants } = await setUp(context);
    for (let count = 0; count < 450; count++)
      await grants.add(NOTE, `old${count}`, { data: 0, expiresAt: clock.now() });
    await grants.add(NOTE, 'live', { data: 'live', expiresAt: clock.now() + 1 });
    await new StoredAttempts(db, clock).admit('key', 5, 0);
    await sweep(db, clock.now());
    expect([
      await store.run('select data from margay_grants'),
      await store.run('select id from margay_attempts'),
    ]).toEqual([[{ data: '"live"' }], []]);
  });

  test('a database from a newer version is refused, and left as it is', async (context) => {
    const store = await database(kind, context);
    await store.run('create table margay_schema (version integer); insert into margay_schema values (999)');
    const contents = async () =>
      kind === 'SQLite'
        ? readFileSync(store.address.path)
        : store.run("select tablename from pg_tables where schemaname = 'public'");
    const before = await contents();
    await expect(Database.open(store.address)).rejects.toThrow('format 999, from a newer Margay');
    expect(await contents()).toEqual(before);
  });

  async function serving(context, more) {
    const [store, clock] = [await database(kind, context), manualClock()];
    const identity = await identityServer(more, { clock, beside: { Storage: store.Storage } });
    const change = async (text) => {
      await store.run(text);
      clock.advance(1000);
    };
    return { store, clock, identity, change };
  }

  test("stored clients and resources join the file's, which win, and a faulty row spoils no other", async (context) => {
    const { identity, change } = await serving(context, {
      Clients: [client('banned', 'ClientCredentials', { Enabled: false })],
    });
    const row = (name, more) =>
      `('Clients', '${name}', '${JSON.stringify(client(name, 'ClientCredentials', { AllowedScopes: ['goods'], ...more }))}')`;
    const rows = [
      row('stored'),
      row('app'),
      row('banned'),
      row('faulty', { Enabld: false }),
      "('Clients', 'broken', '{')",
      "('ApiResources', 'goods', '{}')",
    ];
    await change(`insert into margay_catalog (kind, name, settings) values ${rows}`);
    expect([
      (await claimsIn(identity.credentials('stored'))).aud,
      (await claimsIn(identity.credentials('app'))).aud,
    ]).toEqual(['goods', 'orders']);
    for (const name of ['banned', 'faulty', 'broken']) expect((await identity.credentials(name)).status).toBe(400);
    expect(identity.logs.filter(({ level }) => level === 'error').map(({ name }) => name)).toEqual([
      'broken',
      'faulty',
    ]);

    await change("delete from margay_catalog where name = 'stored'");
    expect((await identity.credentials('stored')).json).toEqual({ error: 'invalid_client' });
  });

  test("a stored user's roles reach the token, and deactivating them ends every token", async (context) => {
    const { identity, change } = await serving(context, { app: { UpdateAccessTokenClaimsOnRefresh: true } });
    const hash = await hashPassword(secretOf('user'));
    await change(`insert into margay_users (id, username, normalized_username, password_hash) values
      ('2', 'Åsa', 'åsa', '${hash}'), ('1', 'twin', 'twin', '${hash}'); insert into margay_roles values ('a'), ('b')`);
    const first = (await identity.password('A\u030aSA', secretOf('user'))).json;
    await change("insert into margay_user_roles values ('2', 'b'), ('2', 'a')");
    const refreshing = identity.refresh(first.refresh_token);
    expect((await claimsIn(refreshing)).role).toEqual(['a', 'b']);

    await change("update margay_users set is_active = 0 where id = '2'");
    expect(await identity.introspect(first.access_token)).toEqual({ active: false });
    expect((await identity.refresh((await refreshing).json.refresh_token)).json).toEqual({ error: 'invalid_grant' });
    expect((await identity.password('åsa', secretOf('user'))).json).toEqual({ error: 'invalid_grant' });
  });

  test("a stored user cannot pass for the file's, and a NUL in a name is just unknown", async (context) => {
    const store = await database(kind, context);
    const identity = await identityServer({}, { beside: { Storage: store.Storage } });
    const hash = await hashPassword(secretOf('user'));
    await store.run(
      `insert into margay_users (id, username, normalized_username, password_hash) values ('1', 'twin', 'twin', '${hash}'), ('2', 'b', 'b', '${hash}')`,
    );
    const replies = await Promise.all(['twin', 'b\0', 'b'].map((name) => identity.password(name, secretOf('user'))));
    expect(replies.map(({ status }) => status)).toEqual([400, 400, 200]);
  });

  test('the running server sweeps by itself', async (context) => {
    const { store, clock, identity } = await serving(context, {
      app: { AccessTokenType: 'Reference', AccessTokenLifetime: 1 },
    });
    await identity.credentials();
    expect(await store.run('select id from margay_grants')).toHaveLength(1);
    clock.advance(60_000);
    await eventually(async () => expect(await store.run('select id from margay_grants')).toEqual([]));
  });
});
