import { claimType, PERMISSION } from '../../gateway/claims.ts';
import { SECRET_DIGEST } from '../../secrets.ts';
import { quote } from '../../text.ts';
import { fieldsOf } from '../management/entries.ts';
import { isName } from '../management/users.ts';
import { PROTOCOL_CLAIMS } from '../settings/claim-values.ts';
import type { EntryKind } from '../settings/options.ts';
import { nameKeyOf } from '../settings/options.ts';
import { BadRow, type Exported, type Row } from './exported.ts';

export interface Draft {
  readonly kind: EntryKind;
  readonly name: string;
  readonly settings: Record<string, unknown>;
  readonly row: Row;
}

/** A table whose rows add to a list of their owner. Versions 3 and 4 name some tables and columns differently. */
type Child = readonly [tables: readonly string[], key: string, column: string, read?: (row: Row) => unknown];

interface Parent {
  readonly kind: EntryKind;
  readonly ownerColumns: readonly string[];
  readonly children: readonly Child[];
}

function secretIn(row: Row): object | undefined {
  const [Value, Type = 'SharedSecret'] = [row.required('Value'), row.text('Type')];
  if (Type !== 'SharedSecret')
    return void row.warn(`a secret of the type ${quote(Type)} is not supported, and is left out`);
  if (!SECRET_DIGEST.test(Value)) throw new BadRow('Value is not the base64 of a SHA-256 or SHA-512 hash');
  const expiry = row.date('Expiration', Math.min);
  return {
    Value,
    Description: row.text('Description'),
    Expiration: expiry === undefined ? undefined : new Date(Math.min(expiry, LAST_DATE)).toISOString(),
  };
}

const LAST_DATE = Date.UTC(9999, 11, 31);

const PARENTS: readonly Parent[] = [
  {
    kind: 'Clients',
    ownerColumns: ['ClientId'],
    children: [
      [['ClientGrantTypes'], 'AllowedGrantTypes', 'GrantType'],
      [['ClientScopes'], 'AllowedScopes', 'Scope'],
      [['ClientRedirectUris'], 'RedirectUris', 'RedirectUri'],
      [['ClientPostLogoutRedirectUris'], 'PostLogoutRedirectUris', 'PostLogoutRedirectUri'],
      [['ClientCorsOrigins'], 'AllowedCorsOrigins', 'Origin'],
      [['ClientIdPRestrictions'], 'IdentityProviderRestrictions', 'Provider'],
      [['ClientSecrets'], 'ClientSecrets', 'Value', secretIn],
      [['ClientClaims'], 'Claims', 'Type', (row) => ({ Type: row.required('Type'), Value: row.text('Value') ?? '' })],
    ],
  },
  {
    kind: 'ApiResources',
    ownerColumns: ['ApiResourceId'],
    children: [
      [['ApiResourceScopes'], 'Scopes', 'Scope'],
      [['ApiResourceClaims', 'ApiClaims'], 'UserClaims', 'Type'],
      [['ApiResourceSecrets', 'ApiSecrets'], 'ApiSecrets', 'Value', secretIn],
    ],
  },
  {
    kind: 'ApiScopes',
    ownerColumns: ['ScopeId', 'ApiScopeId'],
    children: [[['ApiScopeClaims'], 'UserClaims', 'Type']],
  },
  {
    kind: 'IdentityResources',
    ownerColumns: ['IdentityResourceId'],
    children: [[['IdentityResourceClaims', 'IdentityClaims'], 'UserClaims', 'Type']],
  },
];

/** The entries of one table by their `Id`. A bad row keeps its place, so that its children are not blamed too. */
export class Drafts {
  private readonly kind: EntryKind;
  private readonly table: string;
  private readonly byId = new Map<string, Draft | undefined>();
  private readonly names = new Set<string>();

  constructor(kind: EntryKind, table: string = kind) {
    this.kind = kind;
    this.table = table;
  }

  get all(): Draft[] {
    return [...this.byId.values()].filter((draft) => draft !== undefined);
  }

  add(row: Row): Draft {
    const { kind } = this;
    const id = row.required('Id').toLowerCase();
    if (this.byId.has(id)) throw new BadRow('an earlier row has this Id');
    this.byId.set(id, undefined);
    const name = row.required(nameKeyOf(kind));
    if (!isName(name)) throw new BadRow(`${nameKeyOf(kind)} is too long, or holds a control character`);
    if (this.names.has(name)) throw new BadRow(`an earlier row is called ${quote(name)} too`);
    this.names.add(name);
    const settings: Draft['settings'] = {};
    for (const [key, { type, holds, inactive }] of Object.entries(fieldsOf(kind))) {
      const value = type === 'true or false' ? row.flag(key) : holds === undefined ? row.text(key) : undefined;
      if (value !== undefined && key !== nameKeyOf(kind) && (inactive === undefined || value === true))
        settings[key] = value;
    }
    if (kind === 'Clients') settings.ClientClaimsPrefix ??= '';
    const draft = { kind, name, settings, row };
    this.byId.set(id, draft);
    return draft;
  }

  ownerOf(row: Row, columns: readonly string[]): Draft | undefined {
    const column = columns.find((name) => row.text(name) !== undefined) ?? (columns[0] as string);
    const id = row.required(column);
    if (!this.byId.has(id.toLowerCase())) throw new BadRow(`${column} ${quote(id)} is not an Id in ${this.table}`);
    return this.byId.get(id.toLowerCase());
  }
}

function append(owner: Draft | undefined, key: string, value: unknown): void {
  if (owner !== undefined && value !== undefined) owner.settings[key] = [owner.settings[key] ?? [], value].flat();
}

/** IdentityServer4's configuration tables, as entries of the catalog. */
export async function readConfiguration(exported: Exported): Promise<Draft[]> {
  const read = new Map<EntryKind, Drafts>();
  for (const { kind, ownerColumns, children } of PARENTS) {
    const drafts = new Drafts(kind);
    read.set(kind, drafts);
    await exported.each(kind, { key: nameKeyOf(kind) }, (row) => {
      const { name } = drafts.add(row);
      // In version 3 a scope names its resource.
      if (kind === 'ApiScopes' && row.text('ApiResourceId'))
        append(read.get('ApiResources')?.ownerOf(row, ['ApiResourceId']), 'Scopes', name);
    });
    for (const [tables, key, column, valueIn = (row: Row) => row.required(column)] of children)
      for (const table of tables)
        await exported.each(table, { key: column }, (row) =>
          append(drafts.ownerOf(row, ownerColumns), key, valueIn(row)),
        );
  }
  for (const { settings, name, row } of read.get('ApiResources')?.all ?? [])
    if (settings.Scopes === undefined) row.warn(`this resource has no scope, so it gets the scope ${quote(name)}`);
  return [...read.values()].flatMap(({ all }) => all);
}

/** ASP.NET Identity's roles. Their `permission` claims become permissions. */
export async function readRoles(exported: Exported): Promise<Drafts> {
  const roles = new Drafts('Roles', 'AspNetRoles');
  await exported.each(
    'AspNetRoles',
    { key: 'Name', columns: ['Id', 'Name', 'NormalizedName', 'ConcurrencyStamp'] },
    (row) => roles.add(row),
  );
  await exported.each(
    'AspNetRoleClaims',
    { key: 'ClaimType', columns: ['Id', 'RoleId', 'ClaimType', 'ClaimValue'] },
    (row) => {
      const [role, Type, Value] = [roles.ownerOf(row, ['RoleId']), shortTypeIn(row), row.text('ClaimValue') ?? ''];
      if (Type?.toLowerCase() === PERMISSION) append(role, 'Permissions', Value);
      else if (Type !== undefined) append(role, 'Claims', { Type, Value });
    },
  );
  return roles;
}

/** The name that a token gives the row's claim. */
export function shortTypeIn(row: Row): string | undefined {
  const [written, short = written] = claimType(row.required('ClaimType'));
  const type = !written.includes('://') ? written : short === 'unique_name' ? 'name' : short;
  return PROTOCOL_CLAIMS.has(type) ? void row.warn(`the claim ${quote(type)} is the server's, and is left out`) : type;
}
