import type { Clock, Timer } from '../clock.ts';
import type { Exchange } from '../gateway/exchange.ts';
import { HeaderList } from '../gateway/header-list.ts';
import { type Reply, refuse, replyOf } from '../gateway/reply.ts';
import { StartError } from '../gateway/resources.ts';
import type { Payload } from '../policies/authenticate/scheme.ts';
import type { Database } from '../storage/database.ts';
import type { SharedRedis } from '../storage/redis.ts';
import type { Log } from '../telemetry/log.ts';
import { messageOf } from '../text.ts';
import { createApp } from './app.ts';
import { loadProvider } from './browser/authorize.ts';
import { Pages } from './browser/pages.ts';
import type { Services, Visit } from './context.ts';
import type { Hooks } from './hooks.ts';
import { Addresses } from './issuer.ts';
import { KeyRing } from './keys/key-ring.ts';
import { resealSecrets } from './keys/reseal.ts';
import { Vault } from './keys/sealing.ts';
import { Mailer } from './messages/mailer.ts';
import { PasswordChecker } from './passwords/password-checker.ts';
import type { Catalog } from './settings/catalog.ts';
import type { IdentitySettings } from './settings/settings.ts';
import { Accounts } from './stores/accounts.ts';
import { StoredAttempts } from './stores/attempts.ts';
import { Credentials } from './stores/credentials.ts';
import { Events } from './stores/events.ts';
import { Grants } from './stores/grants.ts';
import { RedisAttempts } from './stores/redis-attempts.ts';
import { StoredCatalog } from './stores/stored-catalog.ts';
import { sweep } from './stores/sweep.ts';
import { Users } from './stores/users.ts';
import { readAccessToken } from './tokens/access-tokens.ts';

const UPKEEP_INTERVAL = 60_000;

export interface IdentitySurroundings {
  readonly clock: Clock;
  readonly log: Log;
  readonly redis: SharedRedis | undefined;
  readonly hooks: Hooks;
}

/** One running identity server: it puts the parts together, and stands between the gateway and the endpoints. */
export class IdentityServer {
  readonly keys: KeyRing;
  readonly services: Services;

  private readonly app: ReturnType<typeof createApp>;
  private readonly stopping = new AbortController();
  private timer: Timer | undefined;

  private constructor(
    settings: IdentitySettings,
    database: Database,
    { clock, log, redis, hooks }: IdentitySurroundings,
  ) {
    const catalogs = new StoredCatalog(database, settings.entries, clock, log);
    const credentials = new Credentials(database, clock);
    const events = new Events(database, { clock, log, hooks });
    const users = new Users(database, settings.users, { hooks, credentials, catalogs, clock });
    const stored = new StoredAttempts(database, clock);
    const attempts = redis === undefined ? stored : new RedisAttempts(redis, stored);
    this.keys = new KeyRing(settings.keys, database, clock, () => longestJwtLifetime(catalogs.last));
    this.services = {
      settings,
      clock,
      log,
      catalogs,
      users,
      attempts,
      keys: this.keys,
      addresses: new Addresses(settings),
      grants: new Grants(database, clock),
      database,
      hooks,
      credentials,
      events,
      accounts: new Accounts(database, clock),
      mailer: new Mailer(settings.mail, log),
      vault: new Vault(settings.keys.EncryptionKeys),
      passwords: new PasswordChecker({ users, attempts, clock, log, events, hooks }, settings.lockout),
      pages: new Pages(settings.look),
    };

    this.app = createApp(this.services);
  }

  static async open(
    settings: IdentitySettings,
    database: Database,
    surroundings: IdentitySurroundings,
  ): Promise<IdentityServer> {
    const server = new IdentityServer(settings, database, surroundings);
    try {
      const { clients } = await server.services.catalogs.fresh();
      await server.keys.open();
      await resealSecrets(database, server.services.vault);
      // Loading it takes a moment in which nothing is proxied, so that is done before anything is.
      if ([...clients.values()].some(({ RedirectUris }) => RedirectUris !== undefined)) await loadProvider();
    } catch (error) {
      throw new StartError(`The identity server cannot start: ${messageOf(error)}.`);
    }
    return server;
  }

  start(): void {
    const {
      settings: { mail, accounts },
      catalogs,
      log,
    } = this.services;
    const hasPages = [...catalogs.last.clients.values()].some(({ RedirectUris }) => RedirectUris !== undefined);
    if (mail.Host === undefined && (accounts.AllowRegistration || (accounts.AllowPasswordReset && hasPages)))
      log.notice(
        { folder: mail.Folder },
        'No SMTP server is set in IdentityServer.Mail, so mail is written to a folder',
      );
    this.keepUp();
  }

  private keepUp(): void {
    const { clock, log, catalogs, settings, database, events } = this.services;
    const { signal } = this.stopping;
    const interval = Math.min(UPKEEP_INTERVAL, Math.max(1000, settings.keys.RotationInterval * 100));
    this.timer = clock.after(interval, async () => {
      try {
        await catalogs.fresh();
        await this.keys.update();
        await sweep(database, clock.now(), signal);
        await events.trim();
      } catch (error) {
        if (!signal.aborted) log.warn({ cause: messageOf(error) }, 'Keys could not be rotated, or expired rows swept');
      }
      if (!signal.aborted) this.keepUp();
    });
  }

  stop(): void {
    this.stopping.abort();
    this.services.clock.cancel(this.timer);
  }

  async readReferenceToken(handle: string): Promise<Payload | undefined> {
    return handle.includes('.') ? undefined : (await readAccessToken(this.services, handle))?.payload;
  }

  /** `endpoint` is the path in lower case, without the server's own `Path`. */
  async answer(exchange: Exchange, endpoint: string): Promise<Reply> {
    const { services } = this;
    const { request } = exchange;
    const site = services.addresses.siteOf(exchange);
    if (site === undefined)
      return refuse('HOST_REFUSED', 'the host, or what a proxy said of it, is malformed or not in AllowedHosts');
    const visit: Visit = {
      ...services,
      exchange,
      site,
      query: new URLSearchParams(request.query),
      catalog: services.catalogs.last,
      form: new URLSearchParams(),
      isPage: false,
      body: undefined,
      failure: undefined,
    };
    // Handlers read the request from the exchange. This one only chooses among them.
    const routed = requestFor(/^(GET|HEAD)$/.test(request.method) ? 'GET' : 'POST', endpoint);
    const response = await this.app.fetch(routed, visit);

    const headers = new HeaderList(['X-Content-Type-Options', 'nosniff']);
    for (const [name, value] of response.headers) headers.add(name, value, name);
    if (!headers.has('cache-control')) headers.add('Cache-Control', 'no-store');
    const body = visit.body === undefined ? Buffer.from(await response.arrayBuffer()) : Buffer.from(visit.body);
    const { status } = response;
    return replyOf(status, headers, body, visit.failure);
  }
}

const TOKEN_REQUEST = new Request('http://identity/connect/token', { method: 'POST' });

/** A `Request` is slow to make, so the busiest is made once. */
function requestFor(method: 'GET' | 'POST', endpoint: string): Request {
  if (method === 'POST' && endpoint === '/connect/token') return TOKEN_REQUEST;
  return new Request(`http://identity${endpoint}`, { method });
}

function longestJwtLifetime({ clients }: Catalog): number {
  const lifetimes = [...clients.values()].map((client) =>
    client.AccessTokenType === 'Jwt' ? client.AccessTokenLifetime : 0,
  );
  return lifetimes.reduce((longest, lifetime) => Math.max(longest, lifetime), 0);
}
