import { hash, randomBytes } from 'node:crypto';
import type { Fields } from '../../config/options/option.ts';
import { Report } from '../../config/report.ts';
import { parseObject } from '../../json.ts';
import type { IdentityEvent } from '../../plugin.ts';
import type { Payload } from '../../policies/authenticate/scheme.ts';
import { messageOf, quote, quoteAll } from '../../text.ts';
import type { Services } from '../context.ts';
import type { Entries } from '../settings/catalog.ts';
import type { EntryKind } from '../settings/options.ts';
import { catalogOptions, nameKeyOf } from '../settings/options.ts';
import type { Secret } from '../settings/secrets.ts';
import { digestOf } from '../stores/grants.ts';
import type { Page, Paging } from '../stores/paging.ts';
import type { CatalogRow } from '../stores/stored-catalog.ts';
import { readRow } from '../stores/stored-catalog.ts';
import type { Author } from './refusal.ts';
import { Refusal, withKnownKeys } from './refusal.ts';
import { isName } from './users.ts';

type Settings = Record<string, unknown>;

export interface EntryView {
  readonly name: string;
  readonly source: 'settings' | 'database';
  readonly settings: Settings;
  readonly warnings?: readonly string[];
}

interface StoredSecret {
  readonly Value: string;
  readonly Description?: unknown;
  readonly Expiration?: unknown;
}

const IN_SETTINGS = {
  Clients: 'clients',
  ApiResources: 'apis',
  ApiScopes: 'apiScopes',
  IdentityResources: 'identityScopes',
  Roles: 'roles',
  Permissions: 'permissions',
  IdentityProviders: 'providers',
} as const satisfies Record<EntryKind, keyof Entries>;

export const SECRETS_KEY: Partial<Record<EntryKind, string>> = { Clients: 'ClientSecrets', ApiResources: 'ApiSecrets' };
const MOST_SECRETS = 20;

export const fieldsOf = (kind: EntryKind): Fields => catalogOptions[kind].item?.fields ?? {};
const idOfSecret = (digest: string): string => digestOf(digest).slice(0, 12);

/** The clients, or one other kind of entry, as an administrator reads and changes them. */
export class ManagedEntries {
  private readonly services: Services;
  private readonly kind: EntryKind;
  private readonly author: Author;

  constructor(services: Services, kind: EntryKind, author: Author) {
    this.services = services;
    this.kind = kind;
    this.author = author;
  }

  async page({ search, offset, limit }: Paging): Promise<Page<EntryView>> {
    const found = (await this.all()).filter(({ name, settings }) =>
      [name, settings.ClientName, settings.DisplayName, settings.Description]
        .join(' ')
        .toLowerCase()
        .includes(search.toLowerCase()),
    );
    return { items: found.slice(offset, offset + limit).map((entry) => this.concealed(entry)), total: found.length };
  }

  async find(name: string): Promise<EntryView | undefined> {
    const entry = (await this.all()).find((other) => this.isNamed(other, name));
    return entry && this.concealed(entry);
  }

  async read(name: string): Promise<EntryView> {
    return (await this.find(name)) ?? this.refuseUnknown(name);
  }

  /** Replaces the entry, or makes it. Secrets that are left out stay. */
  async put(name: string, given: Payload): Promise<{ entry: EntryView; isNew: boolean }> {
    const { kind } = this;
    const { [nameKeyOf(kind)]: written = name, ...settings } = withKnownKeys(given, Object.keys(fieldsOf(kind)));
    if (written !== name || !isName(name))
      throw new Refusal(400, `${nameKeyOf(kind)} must be the name in the path: up to 256 characters.`);
    const old = await this.stored(name);
    const [before, secretsKey] = [old === undefined ? {} : settingsIn(kind, old), SECRETS_KEY[kind]];
    if (secretsKey !== undefined)
      settings[secretsKey] = hashed(settings[secretsKey] ?? before[secretsKey], secretsIn(before[secretsKey]));
    if (kind === 'IdentityProviders') {
      const { ClientSecret: secret } = settings;
      settings.ClientSecret =
        secret === undefined ? before.ClientSecret : secret && (await this.services.vault.seal(String(secret)));
    }
    const warnings = await this.save(name, settings, old);
    return { entry: { ...(await this.read(name)), warnings }, isNew: old === undefined };
  }

  async remove(name: string): Promise<void> {
    const { kind, services } = this;
    if ((await this.stored(name)) === undefined) this.refuseUnknown(name);
    const roles = kind === 'Permissions' ? [...(await services.catalogs.fresh()).roles.values()] : [];
    const holders = roles.filter(({ Permissions }) => Permissions?.includes(name)).map(({ Name }) => Name);
    if (holders.length > 0) throw new Refusal(409, `Take this permission from ${quoteAll(holders)} first.`);
    await services.database.transaction(async (db) => {
      await db
        .deleteFrom('margay_catalog')
        .where((row) => row.and({ kind, name }))
        .execute();
      if (kind === 'Roles') await db.deleteFrom('margay_roles').where('name', '=', name).execute();
      // A later client of this name must not inherit them.
      if (kind === 'Clients') await db.deleteFrom('margay_grants').where('client_id', '=', name).execute();
    });
    await this.announce('entry-removed', name);
  }

  async addSecret(name: string, given: Payload): Promise<{ id: string; secret: string }> {
    const secret = randomBytes(32).toString('base64url');
    const added = { ...withKnownKeys(given, ['Description', 'Expiration']), Value: hash('sha256', secret, 'base64') };
    await this.changeSecrets(name, (held) => [...held, added]);
    return { id: idOfSecret(added.Value), secret };
  }

  removeSecret(name: string, id: string): Promise<void> {
    return this.changeSecrets(name, (held) => {
      const kept = held.filter(({ Value }) => idOfSecret(Value) !== id);
      if (kept.length === held.length) throw new Refusal(404, `No secret has the id ${quote(id)}.`);
      return kept;
    });
  }

  private async changeSecrets(name: string, change: (held: StoredSecret[]) => StoredSecret[]): Promise<void> {
    const old = (await this.stored(name)) ?? this.refuseUnknown(name);
    const [settings, key] = [settingsIn(this.kind, old), SECRETS_KEY[this.kind] as string];
    await this.save(name, { ...settings, [key]: hashed(change(secretsIn(settings[key])), []) }, old);
  }

  /** Gives the warnings. */
  private async save(name: string, given: Settings, old: string | undefined): Promise<string[]> {
    const { kind, services } = this;
    const [settings, report] = [JSON.stringify(given), new Report()];
    try {
      readRow({ kind, name, settings }, report, [...services.hooks.grants.keys()]);
    } catch (error) {
      throw new Refusal(400, messageOf(error));
    }
    const saved = await services.database.run((db) =>
      db
        .insertInto('margay_catalog')
        .values({ kind, name, settings })
        .onConflict((conflict) =>
          conflict
            .columns(['kind', 'name'])
            .doUpdateSet({ settings })
            .where('margay_catalog.settings', '=', old ?? ''),
        )
        .executeTakeFirst(),
    );
    if (saved.numInsertedOrUpdatedRows !== 1n) throw new Refusal(409, 'Another change to this entry came first.');
    await this.announce('entry-changed', name);
    return report.findings.map(({ cause }) => cause);
  }

  private async announce(type: IdentityEvent['type'], name: string): Promise<void> {
    await this.services.catalogs.changed();
    await this.services.events.record(type, { ...this.author, detail: `${this.kind} ${name}` });
  }

  /** The JSON of an entry that may be changed, if it exists. */
  private async stored(name: string): Promise<string | undefined> {
    if (namesInSettings(this.services, this.kind).some((other) => this.isNamed({ name: other }, name)))
      throw new Refusal(409, `${quote(name)} comes from a settings file, and can be changed only there.`);
    const row = (await this.rows()).find((other) => this.isNamed(other, name));
    if (row !== undefined && row.name !== name)
      throw new Refusal(409, `There is ${quote(row.name)} already, and letter case does not count.`);
    return row?.settings;
  }

  private rows(): Promise<CatalogRow[]> {
    return this.services.database.run((db) =>
      db.selectFrom('margay_catalog').selectAll().where('kind', '=', this.kind).orderBy('name').execute(),
    );
  }

  private async all(): Promise<EntryView[]> {
    const { kind, services } = this;
    const fixed = services.settings.entries[IN_SETTINGS[kind]].map((entry) => viewOfFixed(kind, { ...entry }));
    const stored = (await this.rows()).filter(({ name }) => !fixed.some((entry) => this.isNamed(entry, name)));
    return [
      ...fixed,
      ...stored.map(
        ({ name, settings }): EntryView => ({ name, source: 'database', settings: settingsIn(kind, settings) }),
      ),
    ];
  }

  private concealed({ settings: { ClientSecret: _, ...settings }, ...entry }: EntryView): EntryView {
    const key = SECRETS_KEY[this.kind];
    if (key !== undefined)
      settings[key] = secretsIn(settings[key]).map(({ Value, ...rest }) => ({ Id: idOfSecret(Value), ...rest }));
    return { ...entry, settings };
  }

  private isNamed({ name }: { name: string }, wanted: string): boolean {
    return this.kind === 'IdentityProviders' ? name.toLowerCase() === wanted.toLowerCase() : name === wanted;
  }

  private refuseUnknown(name: string): never {
    throw new Refusal(404, `${this.kind} has no entry called ${quote(name)}.`);
  }
}

export function namesInSettings({ settings }: Pick<Services, 'settings'>, kind: EntryKind): string[] {
  return settings.entries[IN_SETTINGS[kind]].map((entry) => ('grants' in entry ? entry.ClientId : entry.Name));
}

/** A row may have been written by hand, with keys in any letter case. */
function settingsIn(kind: EntryKind, json: string): Settings {
  const known = Object.keys(fieldsOf(kind));
  const spelled = (key: string): string => known.find((name) => name.toLowerCase() === key.toLowerCase()) ?? key;
  return Object.fromEntries(Object.entries(parseObject(json) ?? {}).map(([key, value]) => [spelled(key), value]));
}

function secretsIn(written: unknown): StoredSecret[] {
  return [written ?? []].flat().map((secret) =>
    typeof secret === 'object' && secret !== null
      ? ({
          Value: '',
          ...withKnownKeys(secret as Payload, ['Id', 'Value', 'Type', 'Description', 'Expiration']),
        } as StoredSecret)
      : { Value: String(secret ?? '').trim() && hash('sha256', String(secret), 'base64') },
  );
}

/** An `Id`, as a read gives it, stands for the secret that is held. */
function hashed(written: unknown, held: readonly StoredSecret[]): StoredSecret[] | undefined {
  const secrets = secretsIn(written).map(({ Id, ...secret }: StoredSecret & { Id?: unknown }) => {
    const Value = Id === undefined ? secret.Value : held.find((other) => idOfSecret(other.Value) === Id)?.Value;
    if (Value === undefined) throw new Refusal(409, `No secret has the Id ${quote(String(Id))} any more.`);
    return { ...secret, Value };
  });
  if (secrets.length > MOST_SECRETS) throw new Refusal(400, `An entry has at most ${MOST_SECRETS} secrets.`);
  return secrets.length === 0 ? undefined : secrets;
}

function viewOfFixed(kind: EntryKind, { grants, [nameKeyOf(kind)]: name, ...resolved }: Settings): EntryView {
  const [fields, key] = [fieldsOf(kind), SECRETS_KEY[kind]];
  const settings = Object.fromEntries(
    Object.entries(resolved).filter(([option, value]) => value !== fields[option]?.default),
  );
  if (grants !== undefined) settings.AllowedGrantTypes = grants;
  if (key !== undefined)
    settings[key] = (resolved[key] as Secret[] | undefined)?.map(({ digest, expiresAt }) => ({
      Value: digest,
      Expiration: expiresAt && new Date(expiresAt).toISOString(),
    }));
  return { name: String(name), source: 'settings', settings };
}
