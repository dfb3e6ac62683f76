import { resolve } from 'node:path';
import type { Configuration } from './read.ts';
import type { Report } from './report.ts';
import { cannotRead } from './source/file-record.ts';

/** Reads the file that `values[key]` names, from the folder of the file that says so. It is watched from then on. */
export function readNamedFile<Key extends string>(
  values: { readonly [Name in Key]?: string | undefined },
  key: Key,
  { report, configuration }: { readonly report: Report; readonly configuration: Configuration },
): Buffer | undefined {
  const value = values[key];
  if (value === undefined) return undefined;
  // An environment variable often holds a key on one line, with \n written out.
  if (value.includes('-----BEGIN')) return Buffer.from(value.replaceAll('\\n', '\n'));
  const place = report.at(values, key);
  try {
    return configuration.files.bytesOf(resolve(place?.source.folder ?? '.', value));
  } catch (error) {
    return report.error(
      'FILE_UNREADABLE',
      place,
      `${key}: ${cannotRead(error)}`,
      'Give a path from the folder of this file.',
    );
  }
}
