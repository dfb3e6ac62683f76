import { join } from 'node:path';
import { adminSections } from '../admin/options.ts';
import type { GatewayContext } from '../gateway/policy.ts';
import { identityIn } from '../identity/identity.ts';
import type { ConsulAddress } from '../services/discovery/consul/client.ts';
import { globalOptions, providerIn } from '../services/discovery/options.ts';
import { consulAddressIn } from '../services/discovery/providers.ts';
import type { DatabaseAddress } from '../storage/options.ts';
import { databaseAddress, dataFolder, storageIn } from '../storage/options.ts';
import type { RedisSettings } from '../storage/redis.ts';
import { redisSettingsIn } from '../storage/redis.ts';

/** Ocelot's own. */
const USUAL_KEY = 'InternalConfiguration';

export type RouteStoreAddress = { readonly copy: string; readonly name: string; readonly database: DatabaseAddress } & (
  | { readonly kind: 'Consul'; readonly consul: ConsulAddress; readonly key: string }
  /** With `Files`, the database holds only what the admin API changed since the files did. */
  | { readonly kind: 'Database' | 'Files'; readonly redis: RedisSettings | undefined }
);

/** Gives nothing where the files are all there is. */
export function routeStoreIn(gateway: GatewayContext): RouteStoreAddress | undefined {
  const { report, configuration } = gateway;
  const storage = gateway.once(storageIn);
  const provider = gateway.once(providerIn);
  const isConsul = /^(Poll)?Consul$/.test(provider.Type);
  const key = isConsul ? provider.ConfigurationKey?.replace(/^\/+/, '') : undefined;
  const kind = storage.Routes ?? (key === undefined ? 'Files' : 'Consul');
  if (key !== undefined && kind !== 'Consul')
    report.warn(
      'SETTING_INACTIVE',
      report.at(provider, 'ConfigurationKey'),
      `ConfigurationKey has no effect, since Storage.Routes is ${kind}.`,
    );
  const hasProvider = isConsul && gateway.global(globalOptions).ServiceDiscoveryProvider !== undefined;
  if (kind === 'Consul' && !hasProvider && configuration.written === configuration.local)
    report.error(
      'VALUE_INVALID',
      report.at(storage, 'Routes'),
      'No Consul is named to keep the routes.',
      'Add a ServiceDiscoveryProvider of that type.',
    );

  const hasAdmin = gateway.sections(adminSections).Administration !== undefined;
  if (storage.Database !== undefined && kind !== 'Database' && !hasAdmin && gateway.once(identityIn) === undefined)
    report.warn(
      'SETTING_INACTIVE',
      report.at(storage, 'Database'),
      'Database has no effect: nothing here stores anything.',
      'To keep the routes there, set Storage.Routes to Database.',
    );
  if (kind === 'Files' && !hasAdmin) return undefined;
  const common = {
    name: storage.Name,
    database: databaseAddress(gateway),
    copy: join(dataFolder(gateway), `${storage.Name}.routes.json`),
  };
  if (kind === 'Consul') return { ...common, kind, consul: gateway.once(consulAddressIn), key: key ?? USUAL_KEY };
  return { ...common, kind, redis: gateway.once(redisSettingsIn) };
}
