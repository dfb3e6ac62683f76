import type { Kysely } from 'kysely';
import type { Clock } from '../../clock.ts';
import type { Database } from '../../storage/database.ts';
import type { Tables } from '../../storage/tables.ts';
import { Refusal } from '../management/refusal.ts';
import type { IdentitySettings } from '../settings/settings.ts';
import { readConfiguration, readRoles } from './catalog-tables.ts';
import type { DateOrder } from './dates.ts';
import { Dates } from './dates.ts';
import type { Tally } from './destination.ts';
import { Destination } from './destination.ts';
import type { Severity } from './exported.ts';
import { Exported, tableFilesIn } from './exported.ts';
import { eachUser } from './user-tables.ts';

export interface ImportJob {
  readonly folder: string;
  readonly database: Database;
  readonly settings: IdentitySettings;
  readonly clock: Clock;
  readonly dryRun: boolean;
  readonly lowercaseIds: boolean;
  readonly dateOrder: DateOrder | undefined;
  onProgress(stage: string, share: number): void;
  onFinding(severity: Severity, text: string): void;
}

export interface ImportOutcome {
  readonly errors: number;
  readonly tally: Tally;
}

/** Checks every row first, so that the database is locked only for an import that will succeed. */
export async function runImport(job: ImportJob): Promise<ImportOutcome> {
  const files = await tableFilesIn(job.folder);
  const dates = new Dates(job.dateOrder);
  const size = [...files.values()].reduce((sum, file) => sum + file.size, 0);

  async function pass(db: Kysely<Tables>, writes: boolean): Promise<ImportOutcome> {
    let [read, errors] = [0, 0];
    const exported = new Exported(files, dates, {
      onRead(bytes) {
        read += bytes;
        job.onProgress(writes ? 'Writing' : 'Checking', Math.min(1, read / size));
      },
      onFinding(severity, text) {
        if (severity === 'error') errors += 1;
        if (severity === 'error' || !writes) job.onFinding(severity, text);
      },
    });
    const destination = new Destination(db, job, writes);
    const roles = await readRoles(exported);
    for (const draft of [...roles.all, ...(await readConfiguration(exported))]) await destination.addEntry(draft);
    await eachUser(exported, roles, job.lowercaseIds, (user) => destination.addUser(user));
    await destination.flush();
    if (exported.unread.size === files.size)
      throw new Refusal(
        400,
        `no file in ${job.folder} is named after a table, such as AspNetUsers.csv or dbo.Clients.json`,
      );
    for (const { name } of exported.unread)
      exported.listener.onFinding('warning', `${name} is not a table that is imported.`);
    return { errors, tally: destination.tally };
  }

  const checked = await job.database.run((db) => pass(db, false));
  if (checked.errors > 0 || job.dryRun) return checked;
  return job.database.transaction(async (db) => {
    const outcome = await pass(db, true);
    if (outcome.errors > 0) throw new Refusal(409, 'nothing was written, because of the errors above');
    const event = {
      type: 'imported',
      actor: 'margay identity import',
      detail: [...outcome.tally.keys()].join(', '),
      created_at: job.clock.now(),
    };
    await db.insertInto('margay_events').values(event).execute();
    return outcome;
  });
}
