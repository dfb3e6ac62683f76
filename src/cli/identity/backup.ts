import { open, rm } from 'node:fs/promises';
import { readBackup, writeBackup } from '../../identity/management/backup.ts';
import { messageOf, plural, printable } from '../../text.ts';
import { UsageError } from '../common.ts';
import type { IdentityOptions } from './open.ts';
import { withDatabase } from './open.ts';

export function backup(path: string, options: IdentityOptions): Promise<void> {
  return withDatabase(options, async ({ database }) => {
    const file = await open(path, 'wx', 0o600);
    try {
      const rows = await writeBackup(database, (text) => file.appendFile(text));
      await file.sync();
      process.stdout.write(`Wrote ${plural(rows, 'row')} to ${printable(path)}. Keep it as safe as the database.\n`);
    } catch (error) {
      await rm(path);
      throw error;
    } finally {
      await file.close();
    }
  });
}

export function restore(path: string, options: IdentityOptions & { readonly replace?: boolean }): Promise<void> {
  return withDatabase(options, async ({ database }) => {
    const file = await open(path);
    const rows = await readBackup(database, file.createReadStream(), options.replace === true).catch((error) => {
      throw new UsageError(`nothing was restored from ${path}: ${messageOf(error.cause ?? error)}.`);
    });
    process.stdout.write(`Restored ${plural(rows, 'row')}. Restart the instances that use this database.\n`);
  });
}
