import { resolve } from 'node:path';
import type { GatewayContext } from '../gateway/policy.ts';
import type { Configuration } from './read.ts';
import type { Report } from './report.ts';
import { cannotRead } from './source/file-record.ts';
import type { Node } from './source/tree.ts';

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
  const path = namedPath(value, key, place, { report, configuration });
  try {
    return path === undefined ? undefined : configuration.files.bytesOf(path);
  } catch (error) {
    return report.error(
      'FILE_UNREADABLE',
      place,
      `${key}: ${cannotRead(error)}`,
      'Give a path from the folder of this file.',
    );
  }
}

/** Every path in a route passes through here, so that the admin API can be kept from naming a new one. */
export function namedPath(
  written: string,
  key: string,
  place: Node | undefined,
  { report, configuration }: Pick<GatewayContext, 'report' | 'configuration'>,
): string | undefined {
  const path = resolve(place?.source.folder ?? '.', written);
  const use = `${key} ${path}`;
  if (place?.source.mayName?.has(use) === false)
    return report.error(
      'CHANGE_REFUSED',
      place,
      `${key} names a file that the running configuration does not.`,
      'Only a configuration file can bring in a new one.',
    );
  configuration.files.named.add(use);
  return path;
}
