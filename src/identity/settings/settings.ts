import { nearest } from '../../config/options/nearest.ts';
import { type Resolved, resolve, type Values } from '../../config/options/option.ts';
import type { Report } from '../../config/report.ts';
import type { Node } from '../../config/source/tree.ts';
import { hostSections } from '../../gateway/options.ts';
import type { GatewayContext } from '../../gateway/policy.ts';
import { type DatabaseAddress, databaseAddress } from '../../storage/options.ts';
import { quote } from '../../text.ts';
import { hooksOf } from '../hooks.ts';
import type { AccountSettings } from './accounts.ts';
import { readAccountSettings } from './accounts.ts';
import { Catalog, type Entries } from './catalog.ts';
import { named, readEntries } from './entries.ts';
import { readKeyFile, type SuppliedKey } from './key-files.ts';
import { type Look, readLook } from './look.ts';
import {
  endpointOptions,
  hashedClaimOptions,
  identitySections,
  keyManagementOptions,
  lockoutOptions,
  serverOptions,
  sessionOptions,
} from './options.ts';
import { readUsers, type User } from './users.ts';

/** All that the identity server runs from. It is plain data, so a reload can tell whether it has changed. */
export interface IdentitySettings extends AccountSettings {
  readonly issuer: string | undefined;
  /** Empty at the root. */
  readonly path: string;
  readonly publicOrigin: string | undefined;
  readonly allowedHosts: readonly string[];
  readonly database: DatabaseAddress;
  readonly entries: Entries;
  readonly users: readonly User[];
  readonly hashedClaims: readonly { readonly Type: string; readonly Secret: string | undefined }[];
  readonly tokens: Pick<
    Server,
    'AccessTokenJwtType' | 'EmitStaticAudienceClaim' | 'EmitScopesAsSpaceDelimitedStringInJwt'
  >;
  readonly keys: KeySettings;
  readonly session: Resolved<typeof sessionOptions>;
  readonly lockout: Resolved<typeof lockoutOptions>;
  readonly endpoints: Resolved<typeof endpointOptions>;
  readonly look: Look;
}

export interface KeySettings extends Resolved<typeof keyManagementOptions> {
  readonly signing: SuppliedKey | undefined;
  readonly validating: readonly SuppliedKey[];
}

type Server = Resolved<typeof serverOptions>;

const SHORTEST_SAFE_KEY = 32;

/** Gives nothing where no identity server is asked for. Many gateways have a section of that name for other ends. */
export function readIdentitySettings(
  gateway: GatewayContext,
): { settings: IdentitySettings; place: Node | undefined } | undefined {
  const { report } = gateway;
  const { IdentityServer = {}, SSOConfig = {} } = gateway.sections(identitySections);
  const asking = [IdentityServer, SSOConfig].find((section) => Object.keys(section).length > 0);
  if (asking === undefined || IdentityServer.Enabled === false) return undefined;

  const place = report.at(asking);
  const server = resolve(serverOptions, [IdentityServer], report);
  if (server.IssuerUri === undefined && server.PublicOrigin === undefined) {
    const cause =
      "There is no IssuerUri, so a token's issuer follows the host that it was asked for by, and an API may refuse it.";
    report.warn('VALUE_DOUBTFUL', place, cause, 'Set IdentityServer.IssuerUri to the public address.');
  }
  const entries = readEntries([IdentityServer, SSOConfig], report, [...hooksOf(gateway).grants.keys()]);
  checkScopes(entries, report);
  const session = resolve(sessionOptions, [server.Authentication], report);
  const lockout = resolve(lockoutOptions, [server.Lockout], report);
  refuseZero(session, 'CookieLifetime', report);
  refuseZero(lockout, 'DefaultLockoutTimeSpan', report);

  const { AccessTokenJwtType, EmitStaticAudienceClaim, EmitScopesAsSpaceDelimitedStringInJwt } = server;
  const accounts = readAccountSettings(IdentityServer, gateway);
  checkProviders(entries, accounts, report);
  const settings: IdentitySettings = {
    ...accounts,
    issuer: server.IssuerUri?.trim(),
    path: server.Path ?? '',
    publicOrigin: server.PublicOrigin,
    allowedHosts: gateway.sections(hostSections).AllowedHosts ?? [],
    database: databaseAddress(gateway),
    entries,
    users: readUsers(server.Users ?? [], report),
    hashedClaims: readHashedClaims(server.HashedClaims ?? [], report),
    tokens: { AccessTokenJwtType, EmitStaticAudienceClaim, EmitScopesAsSpaceDelimitedStringInJwt },
    keys: readKeySettings(server, gateway),
    session,
    lockout,
    endpoints: resolve(endpointOptions, [server.Endpoints], report),
    look: readLook(server.Pages, gateway),
  };
  return { settings, place };
}

function checkScopes(entries: Entries, report: Report): void {
  const { scopes } = new Catalog(entries);
  const apiScopes = [...entries.apiScopes, ...entries.apis.flatMap(({ Scopes }) => Scopes)];
  const written = new Set([...apiScopes, ...entries.identityScopes].map(({ Name }) => Name));
  for (const scope of apiScopes) {
    if ((scopes.get(scope.Name)?.kind ?? 'api') === 'api') continue;
    const cause = `${quote(scope.Name)} is an identity scope, so it is no scope of an API.`;
    report.warn(
      'SETTING_INACTIVE',
      report.at(scope, 'Name') ?? report.at(entries.apis.find(({ Scopes }) => Scopes.includes(scope)) ?? {}),
      cause,
    );
  }
  for (const { AllowedScopes = [] } of entries.clients) {
    AllowedScopes.forEach((name, index) => {
      if (scopes.has(name) || written.has(name)) return;
      const meant = nearest(name, scopes.keys());
      const remedy =
        meant === undefined
          ? 'Add it to an ApiResource, ApiScopes or IdentityResources.'
          : `Did you mean ${quote(meant)}?`;
      const cause = `No file defines the scope ${quote(name)}, so asking for it fails unless the database does.`;
      report.warn('SCOPE_UNDEFINED', report.at(AllowedScopes, index), cause, remedy);
    });
  }
}

function checkProviders({ providers }: Entries, { accounts }: AccountSettings, report: Report): void {
  for (const provider of providers.filter(
    ({ AutoProvision }) => AutoProvision === undefined && !accounts.AllowRegistration,
  )) {
    const cause = `Only users who have an account already can sign in through ${quote(provider.Name)}.`;
    report.warn(
      'VALUE_DOUBTFUL',
      report.at(provider),
      cause,
      'Set AutoProvision: true gives everyone there an account, and false keeps it so.',
    );
  }
}

function readHashedClaims(
  written: readonly Values<typeof hashedClaimOptions>[],
  report: Report,
): IdentitySettings['hashedClaims'] {
  const claims = named(hashedClaimOptions, written, 'Type', report);
  for (const claim of claims) {
    if (claim.Secret !== undefined) warnIfShort(claim.Secret, report.at(claim, 'Secret'), report);
    else if (!report.refused(claim, 'Secret')) {
      report.error(
        'KEY_MISSING',
        report.at(claim),
        'This entry has no Secret, and a hash without one can be guessed back.',
      );
    }
  }
  return claims;
}

function readKeySettings(server: Server, gateway: GatewayContext): KeySettings {
  const { report } = gateway;
  const management = resolve(keyManagementOptions, [server.KeyManagement], report);
  if (server.SigningCredential !== undefined && server.KeyManagement !== undefined) {
    report.warn(
      'SETTING_INACTIVE',
      report.at(server, 'KeyManagement'),
      'KeyManagement has no effect beside a SigningCredential.',
    );
  } else if (management.PropagationTime >= management.RotationInterval) {
    const cause = 'PropagationTime, 14 days unless set, must be shorter than RotationInterval.';
    report.error('VALUE_INVALID', report.at(management, 'RotationInterval'), cause);
  }
  const { EncryptionKeys = [] } = management;
  for (const [index, secret] of EncryptionKeys.entries()) warnIfShort(secret, report.at(EncryptionKeys, index), report);
  return {
    ...management,
    signing: server.SigningCredential && readKeyFile(server.SigningCredential, true, gateway),
    validating: (server.ValidationKeys ?? []).flatMap((written) => readKeyFile(written, false, gateway) ?? []),
  };
}

function warnIfShort(secret: string, place: Node | undefined, report: Report): void {
  if (secret.trim() === '') report.error('VALUE_INVALID', place, 'This secret is empty.');
  else if (secret.length < SHORTEST_SAFE_KEY) {
    report.warn(
      'SECRET_WEAK',
      place,
      'This secret is short enough to be guessed.',
      `Use ${SHORTEST_SAFE_KEY} random characters or more.`,
    );
  }
}

function refuseZero<Key extends string>(values: Readonly<Record<Key, number>>, key: Key, report: Report): void {
  if (values[key] === 0) report.error('VALUE_INVALID', report.at(values, key), `${key} must be longer than no time.`);
}
