import { resolve } from 'node:path';
import { section } from '../config/options/containers.ts';
import { text } from '../config/options/scalars.ts';
import type { GatewayContext } from '../gateway/policy.ts';

export const storageSections = {
  Storage: section(
    'Where state is kept.',
    {
      Database: text(
        "A `postgres://` URL, or the path of a SQLite file that ends in `.db` or `.sqlite`. Unset, the identity server's data is in `.margay/margay.db` beside the configuration.",
      ),
      Redis: text('A `redis://` URL.', { inactive: 'shared counters and cache are not supported yet' }),
    },
    { sharedWithHost: true },
  ),
};

export type DatabaseAddress =
  { readonly kind: 'postgres'; readonly url: string } | { readonly kind: 'sqlite'; readonly path: string };

export const DATA_FOLDER = '.margay';

/** `folder` holds the settings that ask for a database. */
export function databaseAddress(gateway: GatewayContext, folder: string): DatabaseAddress {
  const { report } = gateway;
  const { Storage = {} } = gateway.sections(storageSections);
  const written = Storage.Database?.trim() ?? '';
  const place = report.at(Storage, 'Database');
  if (/^postgres(ql)?:\/\//.test(written)) return { kind: 'postgres', url: written };
  if (/^[^=;]*\.(db|sqlite3?)$/i.test(written) && !written.includes('://')) {
    return { kind: 'sqlite', path: resolve(place?.source.folder ?? folder, written) };
  }
  if (written !== '') {
    const remedy = 'Write "postgres://user:password@host/database", or a path such as "data/margay.db".';
    report.error('VALUE_INVALID', place, 'Database is neither a PostgreSQL URL nor the path of a SQLite file.', remedy);
  }
  return { kind: 'sqlite', path: resolve(folder, DATA_FOLDER, 'margay.db') };
}
