import type { Client } from './client-options.ts';
import type { Provider } from './providers.ts';
import type { ApiResource, Scope } from './resource-options.ts';
import type { Role } from './role-options.ts';
import type { User } from './users.ts';

export interface Entries {
  readonly clients: readonly Client[];
  readonly apis: readonly ApiResource[];
  readonly apiScopes: readonly Scope[];
  readonly identityScopes: readonly Scope[];
  readonly roles: readonly Role[];
  readonly permissions: readonly { readonly Name: string }[];
  readonly providers: readonly Provider[];
}

export const OFFLINE_ACCESS = 'offline_access';

export interface KnownScope extends Scope {
  readonly kind: 'identity' | 'api' | 'offline';
}

function standard(Name: string, DisplayName: string, Description?: string, claims = ''): Scope {
  const UserClaims = claims.split(' ').filter(Boolean);
  const flags = { Enabled: true, ShowInDiscoveryDocument: true, Required: Name === 'openid', Emphasize: false };
  return { Name, DisplayName, Description, UserClaims, Properties: undefined, ...flags };
}

const STANDARD_SCOPES: readonly Scope[] = [
  standard('openid', 'Your user id', undefined, 'sub'),
  standard(
    'profile',
    'Your profile',
    'Your name, picture and other basic details',
    'name family_name given_name middle_name nickname preferred_username profile picture website gender birthdate zoneinfo locale updated_at',
  ),
  standard('email', 'Your email address', undefined, 'email email_verified'),
  standard('address', 'Your postal address', undefined, 'address'),
  standard('phone', 'Your phone number', undefined, 'phone_number phone_number_verified'),
];

const OFFLINE_SCOPE = standard(OFFLINE_ACCESS, 'Offline access', 'Keep this access while you are not using the app');

/** The clients, APIs and scopes that are enabled. It never changes; a change makes a new one. */
export class Catalog {
  readonly clients: ReadonlyMap<string, Client>;
  readonly apis: ReadonlyMap<string, ApiResource>;
  readonly scopes: ReadonlyMap<string, KnownScope>;
  readonly roles: ReadonlyMap<string, Role>;
  private readonly providers: ReadonlyMap<string, Provider>;
  private readonly owners = new Map<string, ApiResource[]>();
  private readonly origins: ReadonlySet<string>;

  /** Of entries with one name, that of the earliest source wins whole, even if it is disabled. */
  constructor(...sources: readonly Entries[]) {
    this.clients = enabled(
      sources.flatMap(({ clients }) => clients),
      ({ ClientId }) => ClientId,
    );
    this.apis = enabled(
      sources.flatMap(({ apis }) => apis),
      ({ Name }) => Name,
    );
    this.roles = new Map(
      sources
        .flatMap(({ roles }) => roles)
        .reverse()
        .map((role) => [role.Name, role]),
    );
    this.providers = enabled(
      sources.flatMap(({ providers }) => providers),
      ({ Name }) => Name.toLowerCase(),
    );
    const as = (kind: KnownScope['kind'], scopes: readonly Scope[]): KnownScope[] =>
      scopes.map((scope) => ({ ...scope, kind }));
    const scopes = [
      ...as('offline', [OFFLINE_SCOPE]),
      ...sources.flatMap(({ identityScopes, apiScopes, apis }) => [
        ...as('identity', identityScopes),
        ...as('api', apiScopes),
        ...as(
          'api',
          apis.filter((api) => this.apis.get(api.Name) === api).flatMap(({ Scopes }) => Scopes),
        ),
      ]),
      ...as('identity', STANDARD_SCOPES),
    ];
    this.scopes = enabled(
      scopes.filter(({ Name, kind }) => Name !== 'openid' || kind === 'identity'),
      ({ Name }) => Name,
    );

    for (const api of this.apis.values()) {
      for (const { Name } of api.Scopes) {
        if (this.scopes.get(Name)?.kind === 'api') this.owners.set(Name, [...(this.owners.get(Name) ?? []), api]);
      }
    }
    this.origins = new Set([...this.clients.values()].flatMap(({ AllowedCorsOrigins = [] }) => AllowedCorsOrigins));
  }

  get usesSaml(): boolean {
    return (
      [...this.providers.values()].some(({ Type }) => Type === 'Saml') ||
      [...this.clients.values()].some(({ ProtocolType }) => ProtocolType === 'saml2p')
    );
  }

  provider(name: string): Provider | undefined {
    return this.providers.get(name.toLowerCase());
  }

  /** The outside providers that a client's users may sign in through. */
  providersFor(client: Client | undefined): Provider[] {
    const allowed = client?.IdentityProviderRestrictions?.map((name) => name.toLowerCase()) ?? [];
    return [...this.providers].flatMap(([name, provider]) =>
      allowed.length === 0 || allowed.includes(name) ? provider : [],
    );
  }

  rolesOf({ claims: { role = [] } }: User): Role[] {
    return role.flatMap((name) => this.roles.get(String(name)) ?? []);
  }

  allowsOrigin(origin: string): boolean {
    return this.origins.has(origin.toLowerCase());
  }

  /** Every scope that exists and that the client may have. */
  scopesFor({ AllowedScopes = [], AllowOfflineAccess }: Client): KnownScope[] {
    const names = new Set(AllowedScopes.filter((name) => name !== OFFLINE_ACCESS));
    if (AllowOfflineAccess) names.add(OFFLINE_ACCESS);
    return this.scopesNamed([...names]);
  }

  scopesNamed(names: readonly string[]): KnownScope[] {
    return names.flatMap((name) => this.scopes.get(name) ?? []);
  }

  /** The APIs that own any of these scopes. */
  apisOf(scopes: readonly string[]): ApiResource[] {
    return [...new Set(scopes.flatMap((name) => this.owners.get(name) ?? []))];
  }

  /** The user's claims that an access token has (`api`), or that userinfo gives (`identity`). */
  claimTypesOf(scopes: readonly string[], kind: 'api' | 'identity'): string[] {
    const askers = [
      ...this.scopesNamed(scopes).filter((scope) => scope.kind === kind),
      ...(kind === 'api' ? this.apisOf(scopes) : []),
    ];
    return [...new Set(askers.flatMap(({ UserClaims = [] }) => UserClaims))];
  }
}

function enabled<Entry extends { Enabled: boolean }>(
  entries: readonly Entry[],
  nameOf: (entry: Entry) => string,
): Map<string, Entry> {
  const first = new Map<string, Entry>();
  for (const entry of entries) if (!first.has(nameOf(entry))) first.set(nameOf(entry), entry);
  return new Map([...first].filter(([, { Enabled }]) => Enabled));
}
