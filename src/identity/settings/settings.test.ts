import { readdirSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { folderWith } from '../../../test/support/files.ts';
import { check, routeAt, serve } from '../../../test/support/gateway.ts';
import { claimsIn, client, DEMO, identitySection, identityServer } from '../../../test/support/identity.ts';
import { clientOptions } from './client-options.ts';
import { serverOptions } from './options.ts';

const settingsWith = (more, beside) => ({
  IdentityServer: identitySection({ IssuerUri: 'https://id.test', ...more }),
  ...beside,
});

test('a sound section has no problems, and check writes nothing', () => {
  const folder = folderWith({ 'appsettings.json': settingsWith() });
  expect([check(folder).problems, readdirSync(folder)]).toEqual([[], ['appsettings.json']]);
});

test.each([
  [{ IssuerUri: undefined }, 'warning VALUE_DOUBTFUL', 'no IssuerUri'],
  [{ app: { AllowedScopes: ['order.read'] } }, 'warning SCOPE_UNDEFINED', 'Did you mean "orders.read"?'],
  [{ app: { AllowedScopes: ['openid profile'] } }, 'error VALUE_INVALID', 'one scope'],
  [{ app: { AllowedGrantTypes: 'Code' } }, 'warning VALUE_DOUBTFUL', 'no RedirectUris'],
  [
    { app: { AllowedGrantTypes: ['password', 'delegation'] } },
    'warning SETTING_INACTIVE',
    '"delegation" allows nothing',
  ],
  [{ app: { ClientSecrets: 'short' } }, 'warning SECRET_WEAK', 'short'],
  [
    { app: { ClientSecrets: { Value: 'K7gNU3sdo+OL0wNhqoVWhr3g6s1xYv72ol/pe/Unols=' } } },
    'warning SECRET_WEAK',
    'tutorial',
  ],
  [{ app: { ClientSecrets: { Value: 'not-a-hash' } } }, 'error VALUE_INVALID', 'plain secret as a string'],
  [{ app: { ClientSecrets: { Value: 'AB12', Type: 'X509Thumbprint' } } }, 'warning SETTING_INACTIVE', 'not supported'],
  [{ app: { ClientSecrets: [] } }, 'warning VALUE_DOUBTFUL', 'needs a secret'],
  [{ app: { RequireRequestObject: true } }, 'warning SETTING_INACTIVE', 'sign-ins are refused'],
  [{ app: { AllowedCorsOrigins: '*' } }, 'error VALUE_INVALID', 'not an origin'],
  ...['javascript:alert(1)', '/signin', 'localhost:5002/signin', 'https://*.app.test', 'https://app.test/#/cb'].map(
    (RedirectUris) => [{ app: { RedirectUris } }, 'error VALUE_INVALID', 'sent back to'],
  ),
  [{ Clients: [client('app', 'ClientCredentials')] }, 'error KEY_REPEATED', 'ClientId "app"'],
  [{ Users: [DEMO, { ...DEMO, SubjectId: '2', Username: 'DEMO' }] }, 'error KEY_REPEATED', 'Two users'],
  [{ Users: [{ ...DEMO, Password: 'demo' }] }, 'warning SECRET_WEAK', 'easy to guess'],
  [{ Users: [{ ...DEMO, Password: undefined, PasswordHash: 'abc' }] }, 'error VALUE_INVALID', 'argon2'],
  [{ HashedClaims: [{ Type: 'national_id' }] }, 'error KEY_MISSING', 'no Secret'],
  [{ KeyManagement: { RotationInterval: '1.00:00:00' } }, 'error VALUE_INVALID', 'PropagationTime'],
  [{ MutualTls: { Enabled: true } }, 'warning SETTING_INACTIVE', 'mutual TLS'],
])('%j is the %s', (more, kind, words) => {
  const [severity, code] = kind.split(' ');
  expect(check(settingsWith(more)).problems).toMatchObject([
    { severity, code, message: expect.stringContaining(words) },
  ]);
});

test.each([
  [{ Storage: { Database: 'Server=db;Password=hunter2' } }, 'VALUE_INVALID'],
  [{ Routes: [routeAt('/connect/token', { port: 1 })] }, 'ROUTE_UNREACHABLE'],
  [{ Authentication: { Schemes: { A: { Type: 'IdentityServer' } } } }, 'SCHEME_INVALID'],
  [{ Authentication: { Schemes: { A: { Type: 'IdentityServer', Audience: 'orders.read' } } } }, 'VALUE_DOUBTFUL'],
  [
    {
      Routes: [],
      IdentityServer: undefined,
      Authentication: { Schemes: { A: { Type: 'IdentityServer', Audience: 'a' } } },
    },
    'SCHEME_INVALID',
  ],
])('beside it, %j is %s', (beside, code) => {
  expect(check(settingsWith({}, beside)).problems).toMatchObject([{ code }]);
});

test('a weak secret is never shown, however its list is laid out', () => {
  const settings = settingsWith({
    app: { ClientSecrets: ['a]b', 'hunter2'] },
    KeyManagement: { EncryptionKeys: ['hunter2'] },
    Users: [{ ...DEMO, Password: 'hunter2' }],
  });
  for (const text of [JSON.stringify(settings), JSON.stringify(settings, null, 2)]) {
    const { findings } = check(folderWith({ 'appsettings.json': text }));
    expect(findings).toHaveLength(4);
    expect(JSON.stringify(findings)).not.toMatch(/hunter2|a\]b/);
  }
});

test.each([['http://id.test'], [{ Authority: 'http://id.test' }], [{ Enabled: false, IssuerUri: 'a' }]])(
  'an IdentityServer section of %j starts no server',
  async (IdentityServer) => {
    const folder = folderWith({ 'ocelot.json': { Routes: [], IdentityServer } });
    expect([await (await serve(folder)).status('/.well-known/openid-configuration'), readdirSync(folder)]).toEqual([
      404,
      ['ocelot.json'],
    ]);
  },
);

test('the models of versions 3 and 4 mix', async () => {
  const identity = await identityServer({
    ApiResources: [
      { Name: 'own' },
      { Name: 'three', Scopes: [{ Name: 'three.read', UserClaims: ['country'] }] },
      { Name: 'four', Scopes: ['four.read', 'retired'] },
      { Name: 'off', Enabled: false, Scopes: ['four.read', 'off.read'] },
    ],
    ApiScopes: [{ Name: 'retired', Enabled: false }],
    app: { AllowedScopes: ['own', 'three.read', 'four.read', 'retired', 'off.read'], AllowOfflineAccess: false },
  });
  expect(await claimsIn(identity.password())).toMatchObject({
    aud: ['four', 'own', 'three'],
    scope: ['four.read', 'own', 'three.read'],
    country: 'NZ',
  });
});

test('any JSON in any place gives problems, never an exception', () => {
  const keyOf = (fields) => fc.constantFrom(...Object.keys(fields));
  fc.assert(
    fc.property(keyOf(serverOptions), keyOf(clientOptions), fc.jsonValue({ maxDepth: 3 }), (outer, inner, value) => {
      const IdentityServer = {
        ...identitySection({ app: { [inner]: value }, Users: [{ ...DEMO, Claims: value }] }),
        [outer]: value,
      };
      expect(check({ IdentityServer }).problems).toEqual(expect.any(Array));
    }),
    { numRuns: 1000 },
  );
});
