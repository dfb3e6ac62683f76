import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { folderWith, PROJECT } from './files.ts';

/** A copy of a folder under examples/, which a test may edit. */
export function example(name) {
  const folder = folderWith();
  cpSync(join(PROJECT, 'examples', name), folder, { recursive: true, filter: (path) => !path.endsWith('.margay') });
  return folder;
}
