import { runImport } from '../../identity/import/run.ts';
import { plural, printable } from '../../text.ts';
import { UsageError } from '../common.ts';
import type { IdentityOptions } from './open.ts';
import { withDatabase } from './open.ts';

interface ImportOptions extends IdentityOptions {
  readonly dryRun?: boolean;
  readonly dateOrder?: string;
  readonly lowercaseIds?: boolean;
}

const BAR_WIDTH = 30;

export function importTables(folder: string, options: ImportOptions): Promise<void> {
  const { dateOrder, dryRun = false, lowercaseIds = false } = options;
  if (dateOrder !== undefined && dateOrder !== 'dmy' && dateOrder !== 'mdy')
    throw new UsageError('--date-order is dmy or mdy.');
  return withDatabase(options, async ({ context, settings, database }) => {
    const bar = progressBar();
    const outcome = await runImport({
      folder,
      database,
      settings,
      clock: context.clock,
      dryRun,
      lowercaseIds,
      dateOrder,
      onProgress: bar.draw,
      onFinding(severity, text) {
        bar.clear();
        process.stderr.write(`${severity}: ${printable(text)}\n`);
      },
    }).finally(bar.clear);
    if (outcome.errors > 0) throw new UsageError(`nothing was written, because of ${plural(outcome.errors, 'error')}.`);
    for (const [kind, counts] of outcome.tally)
      process.stdout.write(`${kind}: ${[...counts].map(([fate, count]) => `${count} ${fate}`).join(', ')}\n`);
    process.stdout.write(dryRun ? 'This was a dry run, so nothing was written.\n' : 'The import is complete.\n');
  });
}

/** Drawn only on a terminal. */
function progressBar(): { draw(stage: string, share: number): void; clear(): void } {
  const { stderr } = process;
  let shown = '';
  const show = (line: string): void => {
    if (stderr.isTTY && line !== shown) stderr.write(`\r\x1b[K${line}`);
    shown = line;
  };
  return {
    draw: (stage, share) =>
      show(`${stage} [${'#'.repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH)}] ${Math.floor(share * 100)}%`),
    clear: () => show(''),
  };
}
