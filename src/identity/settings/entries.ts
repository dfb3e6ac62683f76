import { type Fields, type Resolved, resolve, type Values } from '../../config/options/option.ts';
import type { Report } from '../../config/report.ts';
import { quote } from '../../text.ts';
import type { Entries } from './catalog.ts';
import { PROTOCOL_CLAIMS } from './claim-values.ts';
import { type Client, clientOptions, KNOWN_GRANTS } from './client-options.ts';
import type { catalogOptions } from './options.ts';
import { providerOptions, toProvider } from './providers.ts';
import { type ApiResource, apiResourceOptions, type Scope, scopeOptions } from './resource-options.ts';
import { permissionOptions, roleOptions } from './role-options.ts';

type Written = Values<typeof catalogOptions>;

/** Fills in the defaults of clients, resources and scopes, and checks what each says by itself. */
export function readEntries(
  sections: readonly Written[],
  report: Report,
  addedGrants: readonly string[] = [],
): Entries {
  const all = <Key extends keyof Written>(key: Key): NonNullable<Written[Key]>[number][] =>
    sections.flatMap((section) => [...(section[key] ?? [])]);
  return {
    clients: named(clientOptions, all('Clients'), 'ClientId', report).map((client) =>
      toClient(client, report, addedGrants),
    ),
    apis: named(apiResourceOptions, all('ApiResources'), 'Name', report).map((api) => toApi(api, report)),
    apiScopes: named(scopeOptions, all('ApiScopes'), 'Name', report),
    identityScopes: named(scopeOptions, all('IdentityResources'), 'Name', report),
    roles: named(roleOptions, all('Roles'), 'Name', report),
    permissions: named(permissionOptions, all('Permissions'), 'Name', report),
    providers: named(providerOptions, all('IdentityProviders'), 'Name', report).map((provider) =>
      toProvider(provider, report),
    ),
  };
}

/** The entries that have a `key` of their own, with their defaults. */
export function named<Declared extends Fields, Key extends keyof Declared & string>(
  fields: Declared,
  written: readonly Values<Declared>[],
  key: Key,
  report: Report,
): (Resolved<Declared> & Record<Key, string>)[] {
  const seen = new Set<unknown>();
  return written.flatMap((entry) => {
    const name = entry[key];
    if (name === undefined) {
      if (!report.refused(entry, key)) report.error('KEY_MISSING', report.at(entry), `This entry has no ${key}.`);
      return [];
    }
    if (seen.has(name))
      report.error('KEY_REPEATED', report.at(entry, key), `Two entries have the ${key} ${quote(String(name))}.`);
    seen.add(name);
    // Free data is a tree that points back at its file, and nothing reads it.
    const resolved = Object.assign(resolve(fields, [entry], report), { Properties: undefined });
    return [resolved as Resolved<Declared> & Record<Key, string>];
  });
}

function toApi(api: Resolved<typeof apiResourceOptions> & { Name: string }, report: Report): ApiResource {
  const { Name, DisplayName, Description, ShowInDiscoveryDocument } = api;
  const written = api.Scopes ?? [{ Name, DisplayName, Description, ShowInDiscoveryDocument }];
  const wholeScopes = written.map((scope) => (typeof scope === 'string' ? { Name: scope } : scope));
  const Scopes: Scope[] = wholeScopes.flatMap((scope) => named(scopeOptions, [scope], 'Name', report));
  return Object.assign(api, { Scopes });
}

function toSamlApp(app: Omit<Client, 'grants'>, report: Report): Client {
  for (const key of ['AllowedGrantTypes', 'ClientSecrets', 'AllowOfflineAccess', 'RequireConsent'] as const)
    if (app[key]) report.warn('SETTING_INACTIVE', report.at(app, key), `${key} has no effect in a SAML app.`);
  if (!app.RedirectUris?.length)
    report.warn(
      'VALUE_DOUBTFUL',
      report.at(app),
      'This SAML app has no address to send assertions to.',
      'Add RedirectUris.',
    );
  return Object.assign(app, { grants: [] });
}

function toClient(written: Omit<Client, 'grants'>, report: Report, addedGrants: readonly string[]): Client {
  if (written.ProtocolType === 'saml2p') return toSamlApp(written, report);
  for (const key of ['SamlNameId', 'SamlAttributes'] as const)
    if (written[key])
      report.warn('SETTING_INACTIVE', report.at(written, key), `${key} has no effect unless ProtocolType is saml2p.`);
  const client = Object.assign(written, { grants: written.AllowedGrantTypes?.flat() ?? [] });
  const { grants, ClientId } = client;
  const warn = (key: keyof Client, cause: string, remedy: string): void =>
    report.warn('VALUE_DOUBTFUL', report.at(client, key), `The client ${quote(ClientId)} ${cause}.`, remedy);
  const allows = (...names: string[]): boolean => names.some((name) => grants.includes(name));
  const lacks = (key: keyof Client): boolean => client[key] === undefined && !report.refused(client, key);

  for (const grant of grants.filter((name) => ![...KNOWN_GRANTS, ...addedGrants].includes(name))) {
    const remedy =
      grant === 'refresh_token'
        ? 'AllowOfflineAccess allows refresh tokens.'
        : 'Use ClientCredentials, ResourceOwnerPassword, Code, Hybrid, Implicit or DeviceFlow.';
    report.warn(
      'SETTING_INACTIVE',
      report.at(client, 'AllowedGrantTypes'),
      `The grant type ${quote(grant)} allows nothing.`,
      remedy,
    );
  }
  if (!client.Enabled) return client;

  if (lacks('AllowedGrantTypes'))
    warn('ClientId', 'has no grant type, so it can get no token', 'Add AllowedGrantTypes.');
  if (lacks('AllowedScopes')) warn('ClientId', 'has no scope, so it can get no token', 'Add AllowedScopes.');
  if (allows('authorization_code', 'hybrid', 'implicit') && lacks('RedirectUris')) {
    warn(
      'AllowedGrantTypes',
      'has a redirect flow and no RedirectUris, so nobody can sign in to it',
      'Add RedirectUris.',
    );
  }
  const needsSecret =
    allows('client_credentials') || (client.RequireClientSecret && grants.some((name) => name !== 'implicit'));
  if (needsSecret && lacks('ClientSecrets')) {
    const remedy = allows('client_credentials')
      ? 'Client credentials always need one.'
      : 'Or set "RequireClientSecret": false.';
    warn('ClientId', 'needs a secret and has none', `Add ClientSecrets. ${remedy}`);
  }
  if (allows('authorization_code', 'hybrid') && !client.RequireClientSecret && !client.RequirePkce) {
    warn('RequirePkce', 'needs neither a secret nor PKCE, so a stolen code is enough', 'Require one of them.');
  }
  if (client.AllowedScopes?.includes('offline_access') && !client.AllowOfflineAccess) {
    warn('AllowedScopes', 'lists offline_access, which alone allows nothing', 'Add "AllowOfflineAccess": true.');
  }
  if (
    client.AllowOfflineAccess &&
    client.RefreshTokenExpiration === 'Absolute' &&
    client.AbsoluteRefreshTokenLifetime === 0
  ) {
    warn(
      'AbsoluteRefreshTokenLifetime',
      'gets refresh tokens that have already expired',
      'Make them Sliding, or give a lifetime.',
    );
  }
  for (const type of Object.keys(client.Claims ?? {})) {
    if (PROTOCOL_CLAIMS.has(client.ClientClaimsPrefix + type)) {
      warn(
        'Claims',
        `cannot set the claim ${quote(client.ClientClaimsPrefix + type)}, which is the server's`,
        'Rename it.',
      );
    }
  }
  return client;
}
