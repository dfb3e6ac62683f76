import type { Node } from '../config/source/tree.ts';
import type { Exchange } from '../gateway/exchange.ts';
import type { GatewayContext, OwnPath, Policy } from '../gateway/policy.ts';
import type { Resource } from '../gateway/resources.ts';
import type { Database } from '../storage/database.ts';
import { redisIn, redisSettingsIn } from '../storage/redis.ts';
import { type Storage, storageAt } from '../storage/storage.ts';
import { hooksOf } from './hooks.ts';
import type { IdentityServer, IdentitySurroundings } from './server.ts';
import { identitySections } from './settings/options.ts';
import { type IdentitySettings, readIdentitySettings } from './settings/settings.ts';

/** The identity server as a resource. Its code loads only when it is opened, which `check` and `explain` never do. */
export class Identity implements Resource {
  readonly settings: IdentitySettings;
  private opened: IdentityServer | undefined;
  private readonly storage: Storage;
  private readonly surroundings: IdentitySurroundings;

  constructor(settings: IdentitySettings, storage: Storage, gateway: GatewayContext) {
    this.settings = settings;
    this.storage = storage;
    this.surroundings = {
      clock: gateway.clock,
      log: gateway.log,
      redis: gateway.once(redisIn),
      hooks: hooksOf(gateway),
    };
  }

  get server(): IdentityServer {
    if (this.opened === undefined) throw new Error('the identity server is not open');
    return this.opened;
  }

  async open(): Promise<void> {
    const { IdentityServer } = await import('./server.ts');
    this.opened = await IdentityServer.open(this.settings, this.storage.database as Database, this.surroundings);
  }

  start(): void {
    this.opened?.start();
  }

  stop(): void {
    this.opened?.stop();
  }
}

/** The configuration's identity server, if it has one, and where it is written. */
export function identityIn(gateway: GatewayContext): { identity: Identity; place: Node | undefined } | undefined {
  const { resources } = gateway;
  const read = readIdentitySettings(gateway);
  if (read === undefined) return undefined;
  const { settings, place } = read;
  const storage = storageAt(settings.database, resources);
  return {
    identity: resources.keep(
      ['identity', settings, gateway.once(redisSettingsIn), hooksOf(gateway).identity],
      () => new Identity(settings, storage, gateway),
    ),
    place,
  };
}

export const identity: Policy = {
  name: 'identity',
  sections: identitySections,
  ownPaths(gateway) {
    const configured = gateway.once(identityIn);
    if (configured === undefined) return [];
    const { path, endpoints } = configured.identity.settings;
    const own = (template: string, endpointOf: (exchange: Exchange) => string = () => template): OwnPath => ({
      template: path + template,
      place: configured.place,
      step: {
        sends: true,
        run: (exchange) => configured.identity.server.answer(exchange, endpointOf(exchange)),
        describe: () => 'The identity server answers.',
      },
    });
    return [
      // All of /connect is kept, since the session's cookies are sent there and must never reach a service.
      own('/connect/{endpoint}', ({ values }) => `/connect/${values[0]?.toLowerCase()}`),
      own('/.well-known/openid-configuration'),
      own('/.well-known/openid-configuration/jwks'),
      ...(endpoints.EnableDeviceAuthorizationEndpoint ? [own('/device')] : []),
    ];
  },
};
