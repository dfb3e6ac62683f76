import type { Clock } from '../../clock.ts';
import { Report } from '../../config/report.ts';
import { parse } from '../../config/source/parse.ts';
import type { Database } from '../../storage/database.ts';
import type { Tables } from '../../storage/tables.ts';
import type { Log } from '../../telemetry/log.ts';
import { messageOf } from '../../text.ts';
import { Catalog, type Entries } from '../settings/catalog.ts';
import { readEntries } from '../settings/entries.ts';
import type { EntryKind } from '../settings/options.ts';
import { catalogOptions, nameKeyOf } from '../settings/options.ts';

const TRUSTED_FOR = 1000;

/** The file's clients, resources and scopes joined with the database's, held in memory. */
export class StoredCatalog {
  /** As last seen, however long ago. */
  last: Catalog;
  private revision: number | undefined;
  private checkedAt = -Infinity;
  private checking: Promise<Catalog> | undefined;
  private readonly database: Database;
  private readonly fromFile: Entries;
  private readonly clock: Clock;
  private readonly log: Log;

  constructor(database: Database, fromFile: Entries, clock: Clock, log: Log) {
    this.database = database;
    this.fromFile = fromFile;
    this.clock = clock;
    this.log = log;
    this.last = new Catalog(fromFile);
  }

  /** At most a second old. It rejects while the database is down, since a client may have been disabled meanwhile. */
  async fresh(): Promise<Catalog> {
    if (Math.abs(this.clock.now() - this.checkedAt) < TRUSTED_FOR) return this.last;
    this.checking ??= this.check().finally(() => {
      this.checking = undefined;
    });
    return this.checking;
  }

  /** Makes a change of our own count at once. */
  async changed(): Promise<void> {
    await this.checking?.catch(() => {});
    this.checkedAt = -Infinity;
  }

  private async check(): Promise<Catalog> {
    const { database } = this;
    const startedAt = this.clock.now();
    const { revision } = await database.run((db) =>
      db.selectFrom('margay_catalog_revision').selectAll().executeTakeFirstOrThrow(),
    );
    if (revision !== this.revision) {
      const rows = await database.run((db) => db.selectFrom('margay_catalog').selectAll().orderBy('name').execute());
      this.last = new Catalog(this.fromFile, ...rows.flatMap((row) => this.entriesIn(row) ?? []));
      this.revision = revision;
    }
    this.checkedAt = startedAt;
    return this.last;
  }

  /** A row is read as a file's entry would be. A faulty one is left out, and spoils no other. */
  private entriesIn(row: CatalogRow): Entries | undefined {
    try {
      return readRow(row);
    } catch (error) {
      return void this.log.error(
        { kind: row.kind, name: row.name, cause: messageOf(error) },
        'A stored entry is left out',
      );
    }
  }
}

export type CatalogRow = Pick<Tables['margay_catalog'], 'kind' | 'name' | 'settings'>;

/** Reads a stored entry by the rules of the settings. It throws on an error or an unknown key, and leaves warnings in the report. */
export function readRow(
  { kind, name, settings }: CatalogRow,
  report = new Report(),
  addedGrants: readonly string[] = [],
): Entries {
  if (!Object.hasOwn(catalogOptions, kind))
    throw new Error(`its kind is not one of ${Object.keys(catalogOptions).join(', ')}`);
  const tree = parse({ name: 'margay_catalog', folder: '.' }, settings, report);
  const { item } = catalogOptions[kind as EntryKind];
  const naming = parse(
    { name: 'margay_catalog', folder: '.' },
    JSON.stringify({ [nameKeyOf(kind as EntryKind)]: name }),
    report,
  );
  const [values, named] = [tree, naming].map((node) => node && item?.read(node, { report, root: {} }));
  const entry = Object.assign((values ?? {}) as object, named);
  const entries = readEntries([{ [kind]: [entry] }], report, addedGrants);
  const faults = report.findings.filter(({ severity, code }) => severity === 'error' || code === 'KEY_UNKNOWN');
  if (faults.length > 0) throw new Error(faults.map(({ cause }) => cause).join(' '));
  return entries;
}
