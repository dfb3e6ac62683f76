import { chmodSync, mkdirSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';

export const DATA_FOLDER = '.margay';

/** What is kept there holds keys and secrets, so it is for its owner alone, and never for git. */
export function makeDataFolder(folder: string): void {
  const isNew = mkdirSync(folder, { recursive: true, mode: 0o700 }) !== undefined;
  if (basename(folder) !== DATA_FOLDER) return;
  chmodSync(folder, 0o700);
  if (isNew) writeFileSync(join(folder, '.gitignore'), '*\n', { mode: 0o600 });
}
