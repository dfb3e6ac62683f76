import { resolve } from 'node:path';
import { section } from '../config/options/containers.ts';
import type { Resolved } from '../config/options/option.ts';
import { resolve as resolveOptions } from '../config/options/option.ts';
import { InvalidValue, integerIn, oneOf, scalar, text } from '../config/options/scalars.ts';
import { member } from '../config/source/tree.ts';
import type { GatewayContext } from '../gateway/policy.ts';
import { quote } from '../text.ts';
import { DATA_FOLDER } from './data-folder.ts';
import { redisAddress } from './redis-address.ts';

const keyName = scalar('name', { type: 'string' }, (written) => {
  if (/^[\w.-]{1,64}$/.test(written)) return written;
  throw new InvalidValue(`${quote(written)} is not a name.`, 'Use up to 64 letters, digits, dots and dashes.');
});

const storageOptions = {
  Database: text(
    'A `postgres://` URL, or the path of a SQLite file that ends in `.db` or `.sqlite`. It holds identity data, stored routes and the audit log. Unset, it is `margay.db` in `Folder`.',
  ),
  Redis: redisAddress(
    'Shares counters, cache, sticky sessions and sign-in throttling: `redis://user:password@host:6379/0`, `redis+sentinel://host,host/master` or `redis+cluster://host,host`. `rediss` in place of `redis` means TLS.',
  ),
  RedisCertificateAuthority: text("The authorities of Redis's certificate: a PEM or DER file, or PEM text."),
  RedisSentinelPassword: text('The password of the Sentinels themselves.'),
  RedisTimeout: integerIn(10, 60_000)('Milliseconds that a request waits for Redis, before it is taken to be down.', {
    default: 250,
  }),
  OnRedisOutage: oneOf('CountLocally', 'Refuse')(
    'What a rate-limited route does while Redis is down. `Refuse` answers 503.',
    {
      default: 'CountLocally',
    },
  ),
  Routes: oneOf(
    'Files',
    'Database',
    'Consul',
  )('Where the routes are kept. Unset, it is `Consul` if the provider has a `ConfigurationKey`, else `Files`.'),
  Name: keyName('Keeps gateways apart that share a Redis or a database but not their routes.', { default: 'margay' }),
  Folder: text(
    'For the SQLite file and the last good copy of stored routes. Unset, it is `.margay` beside the configuration.',
  ),
};

export const storageSections = { Storage: section('Where state is kept.', storageOptions, { sharedWithHost: true }) };

export type DatabaseAddress =
  { readonly kind: 'postgres'; readonly url: string } | { readonly kind: 'sqlite'; readonly path: string };

export function storageIn(gateway: GatewayContext): Resolved<typeof storageOptions> {
  return resolveOptions(storageOptions, [gateway.sections(storageSections).Storage], gateway.report);
}

export function dataFolder(gateway: GatewayContext): string {
  const { report, configuration } = gateway;
  const storage = gateway.once(storageIn);
  if (storage.Folder !== undefined) return resolve(report.at(storage, 'Folder')?.source.folder ?? '.', storage.Folder);
  const identity = member(configuration.tree, 'IdentityServer') ?? member(configuration.tree, 'SSOConfig');
  return resolve(identity?.source.folder ?? configuration.folder, DATA_FOLDER);
}

export function databaseAddress(gateway: GatewayContext): DatabaseAddress {
  const { report } = gateway;
  const storage = gateway.once(storageIn);
  const written = storage.Database?.trim() ?? '';
  const place = report.at(storage, 'Database');
  if (/^postgres(ql)?:\/\//.test(written)) return { kind: 'postgres', url: written };
  if (/^[^=;]*\.(db|sqlite3?)$/i.test(written) && !written.includes('://')) {
    return { kind: 'sqlite', path: resolve(place?.source.folder ?? '.', written) };
  }
  if (written !== '') {
    const remedy = 'Write "postgres://user:password@host/database", or a path such as "data/margay.db".';
    report.error('VALUE_INVALID', place, 'Database is neither a PostgreSQL URL nor the path of a SQLite file.', remedy);
  }
  return { kind: 'sqlite', path: resolve(dataFolder(gateway), 'margay.db') };
}
