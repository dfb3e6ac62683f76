import { hash, pbkdf2Sync } from 'node:crypto';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { accountServer, codeOf, PASSWORD } from '../../../test/support/accounts.ts';
import { margay } from '../../../test/support/command.ts';
import { folderWith, write } from '../../../test/support/files.ts';
import { claimsIn, DATABASES, database, identitySection, secretOf } from '../../../test/support/identity.ts';
import { visitorOf } from '../../../test/support/visitor.ts';
import { Dates } from './dates.ts';
import { csvRows, jsonRows, Unreadable } from './records.ts';

const KEY = 'JBSWY3DPEHPK3PXPJBSWY3DPEHPK3PXP';
const salt = Buffer.alloc(16, 7);
const HASH = Buffer.concat([
  Buffer.from('01000000010000271000000010', 'hex'),
  salt,
  pbkdf2Sync('old-password', salt, 10_000, 32, 'sha256'),
]).toString('base64');
const userRow = (Id, UserName, more) => ({
  Id,
  UserName,
  Email: null,
  EmailConfirmed: true,
  PasswordHash: HASH,
  TwoFactorEnabled: false,
  LockoutEnd: null,
  LockoutEnabled: true,
  ...more,
});
const TABLES = {
  AspNetUsers: [
    userRow('u1', 'Zoë'),
    userRow('u2', 'careful', { TwoFactorEnabled: true }),
    userRow('u3', 'locked', { LockoutEnd: new Date('2999-01-31T13:00Z') }),
  ],
  AspNetRoles: [{ Id: 'r1', Name: 'clerk' }],
  AspNetRoleClaims: [{ Id: 1, RoleId: 'r1', ClaimType: 'Permission', ClaimValue: 'refund' }],
  AspNetUserRoles: [{ UserId: 'U1', RoleId: 'r1' }],
  AspNetUserClaims: [
    {
      Id: 1,
      UserId: 'u1',
      ClaimType: 'http://schemas.xmlsoap.org/ws/2005/05/identity/claims/givenname',
      ClaimValue: 'Zoë; "Z", €',
    },
  ],
  AspNetUserTokens: [{ UserId: 'u2', LoginProvider: '[AspNetUserStore]', Name: 'AuthenticatorKey', Value: KEY }],
  Clients: [
    {
      Id: 1,
      Enabled: true,
      ClientId: 'moved',
      AccessTokenType: 0,
      AccessTokenLifetime: 90,
      RefreshTokenUsage: 1,
      ConsentLifetime: null,
      Created: new Date(0),
    },
  ],
  ClientGrantTypes: [{ Id: 1, GrantType: 'password', ClientId: 1 }],
  ClientScopes: [{ Id: 1, Scope: 'stock.read', ClientId: 1 }],
  ClientSecrets: [
    {
      Id: 1,
      Value: hash('sha256', secretOf('moved'), 'base64'),
      Expiration: new Date('2999-12-31'),
      Type: 'SharedSecret',
      ClientId: 1,
    },
  ],
  ApiResources: [{ Id: 5, Enabled: true, Name: 'stock' }],
  ApiScopes: [{ Id: 6, Name: 'stock.read', ApiResourceId: 5 }],
  ApiClaims: ['role', 'given_name'].map((Type, Id) => ({ Id, Type, ApiResourceId: 5 })),
};

function csv(
  rows,
  {
    mark = ',',
    nothing = 'NULL',
    flag = Number,
    date = (at) => at.toISOString().replace('T', ' ').replace('Z', '0000 +00:00'),
  } = {},
) {
  const cell = (value) =>
    value === null
      ? nothing
      : value instanceof Date
        ? date(value)
        : typeof value === 'boolean'
          ? flag(value)
          : /[",;\r\n]/.test(value)
            ? `"${value.replaceAll('"', '""')}"`
            : value;
  return [Object.keys(rows[0]), ...rows.map(Object.values)]
    .map((cells) => `${cells.map(cell).join(mark)}\r\n`)
    .join('');
}

const local = (locale) => (at) => at.toLocaleString(locale, { timeZone: 'UTC' }).replace(',', '');
const SAVERS = {
  'Management Studio': ['csv', (rows) => `\ufeff${csv(rows)}`],
  'a German spreadsheet': [
    'csv',
    (rows) =>
      Buffer.from(
        `sep=;\r\n${csv(rows, { mark: ';', nothing: '', flag: (on) => (on ? 'WAHR' : 'FALSCH'), date: local('de') })}`.replace(
          '€',
          '\x80',
        ),
        'latin1',
      ),
  ],
  'Unicode text': [
    'txt',
    (rows) =>
      Buffer.from(
        `\ufeff${csv(rows, { mark: '\t', flag: (on) => (on ? 'True' : 'False'), date: local('en-US') })}`,
        'utf16le',
      ),
  ],
  sqlcmd: ['csv', (rows) => `${csv(rows, { mark: '|' }).replace('\n', '\n---|---\r\n')}\r\n(3 rows affected)\r\n`],
  'FOR JSON': ['json', (rows) => `JSON_F52E2B61\r\n${JSON.stringify({ rows }).replace(/.{50}/g, '$&\r\n')}`],
};

function project(tables, [extension, save] = SAVERS['Management Studio'], beside = {}) {
  const files = Object.entries(tables).map(([name, rows]) => [`dbo.${name}.${extension}`, save(rows)]);
  const [exported, folder] = [
    folderWith(Object.fromEntries(files)),
    folderWith({ 'appsettings.json': { IdentityServer: identitySection(), ...beside } }),
  ];
  return { exported, folder, run: (...more) => margay(['identity', 'import', exported, '-c', folder, ...more]) };
}

test.for(Object.keys(SAVERS))('users keep their ids, passwords and keys, as saved by %s', async (saver) => {
  const { folder, run } = project(TABLES, SAVERS[saver]);
  expect(await run()).toMatchObject({ code: 0, stderr: '', stdout: expect.stringContaining('Users: 3 added') });
  const server = await accountServer({}, { folder });
  const ask = (username) => server.token({ grant_type: 'password', username, password: 'old-password' }, 'moved');
  const claims = await claimsIn(ask('ZOË'));
  expect([claims.exp - claims.iat, claims]).toMatchObject([
    90,
    { sub: 'u1', aud: 'stock', role: 'clerk', permission: 'refund', given_name: 'Zoë; "Z", €' },
  ]);
  for (const name of ['locked', 'careful']) expect((await ask(name)).json.error).toBe('invalid_grant');
  expect((await server.admin('GET', '/identity/users/u3')).json.lockedUntil).toBe('2999-01-31T13:00:00.000Z');
  const visitor = visitorOf(server.url);
  const challenge = await visitor.signIn('/connect/account', { Username: 'careful', Password: 'old-password' });
  expect((await visitor.submit(challenge, { code: codeOf(KEY) })).heading).toBe('Your account');
});

test.for(DATABASES)(
  'a dry run writes nothing, and a second run takes only what has changed (%s)',
  async (kind, context) => {
    const { Storage } = await database(kind, context);
    const { folder, exported, run } = project(TABLES, undefined, { Storage });
    for (const flags of [['--dry-run'], []]) expect((await run(...flags)).stdout).toContain('Users: 3 added');
    expect((await run()).stdout).toMatch(/Clients: 1 unchanged.*Users: 3 unchanged/s);
    const server = await accountServer({}, { folder, beside: { Storage } });
    await server.admin('PUT', '/identity/users/u1', { password: PASSWORD });
    write(
      join(exported, 'dbo.AspNetUsers.csv'),
      csv(TABLES.AspNetUsers.map((row) => ({ ...row, Email: `${row.Id}@x.test` }))),
    );
    expect((await run()).stdout).toContain('Users: 1 kept as they are here, 2 updated');
    expect((await server.password('Zoë', PASSWORD)).status).toBe(200);
    expect((await server.admin('GET', '/identity/users/u2/credentials')).json).toHaveLength(1);
  },
);

test('each bad row is named, no hash is shown, and nothing is written', async () => {
  const bad = [
    userRow('u1', 'twice'),
    userRow('u5', 'zoË'),
    userRow('u6', 'cut', { PasswordHash: HASH.slice(0, 50) }),
    userRow('u7', 'when', { LockoutEnd: '30.02.2030' }),
    userRow('u8', 'flag', { TwoFactorEnabled: 'maybe' }),
    userRow('u9', 'demo'),
  ];
  const { run, folder } = project({
    ...TABLES,
    AspNetUsers: [...TABLES.AspNetUsers, ...bad],
    AspNetUserRoles: [
      { UserId: 'nobody', RoleId: 'r1' },
      { UserId: 'u1', RoleId: 'none' },
    ],
    ClientRedirectUris: [{ Id: 1, RedirectUri: 'javascript:1', ClientId: 1 }],
  });
  const { code, stderr } = await run();
  const named = [...stderr.matchAll(/^error: dbo\.(\w+)\.csv, line (\d+)/gm)].map(
    ([, table, line]) => `${table} ${line}`,
  );
  expect([code, named.sort()]).toEqual([
    1,
    [
      'AspNetUserRoles 2',
      'AspNetUserRoles 3',
      ...[10, 5, 6, 7, 8, 9].map((line) => `AspNetUsers ${line}`),
      'Clients 2',
    ],
  ]);
  expect(stderr).not.toContain(HASH.slice(20, 50));
  expect((await (await accountServer({}, { folder })).admin('GET', '/identity/users')).json.total).toBe(1);
});

test('dates are read in the forms that tools write, and one that could be either gives both readings', () => {
  const forms = [
    '2030-01-31 14:00:00.1234567 +01:00',
    '2030/1/31 13:00',
    '31.01.30 13:00',
    '1/31/2030 1:00:00 PM',
    '31-01-2030 13:00',
    'Jan 31 2030  1:00PM',
    '31-Jan-2030 13:00',
    '/Date(1896094800000)/',
    '47514,5416666666667',
  ];
  for (const form of forms) expect([form, new Dates().readings(form)]).toEqual([form, [Date.UTC(2030, 0, 31, 13)]]);
  const dates = new Dates();
  expect(
    ['01/02/2030', '13/02/2030', '01/02/2030', '00:00.0', '2030-13-01'].map((text) => dates.readings(text).length),
  ).toEqual([2, 1, 1, 0, 0]);
});

async function rowsIn(read, text, size) {
  async function* pieces() {
    // The first piece of a file is long enough to hold its header.
    for (let at = 0, end = 40; at < text.length; at = end, end += size) yield text.slice(at, end);
  }
  const rows = [];
  for await (const { cells } of read(pieces(), { key: 'id' })) rows.push(Object.fromEntries(cells));
  return rows;
}

test('fuzz: rows survive any text and any cut of the stream, and noise is refused by name', async () => {
  const noise = fc.string({ unit: fc.constantFrom(...'{}[]",;:\\\r\n\t\0é1-', 'id', 'NULL') });
  const row = fc.record({ id: fc.constant('1'), value: noise.map((text) => `a${text}z`) }, { noNullPrototype: true });
  await fc.assert(
    fc.asyncProperty(
      fc.array(row, { minLength: 1 }),
      fc.integer({ min: 1, max: 9 }),
      noise,
      async (rows, size, garbage) => {
        expect(await rowsIn(jsonRows, JSON.stringify(rows, undefined, 1), size)).toEqual(rows);
        expect(await rowsIn(csvRows, csv(rows, { mark: ';' }), size)).toEqual(rows);
        for (const read of [jsonRows, csvRows])
          await rowsIn(read, `id,value\n${garbage}`, size).catch((error) => expect(error).toBeInstanceOf(Unreadable));
        expect(new Dates().readings(garbage).every(Number.isFinite)).toBe(true);
      },
    ),
  );
});

test('an export without TwoFactorEnabled loses no second factor, and an empty file is pointed out', async () => {
  const { run, exported, folder } = project({
    AspNetUsers: [{ Id: 'u2', UserName: 'careful', EmailConfirmed: '1.0' }],
    AspNetUserTokens: TABLES.AspNetUserTokens,
  });
  write(join(exported, 'AspNetRoles.csv'), '');
  expect(await run()).toMatchObject({ code: 0, stderr: expect.stringContaining('AspNetRoles.csv is empty') });
  expect(
    (await (await accountServer({}, { folder })).admin('GET', '/identity/users/u2/credentials')).json,
  ).toHaveLength(1);
});
