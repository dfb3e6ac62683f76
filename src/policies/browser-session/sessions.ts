import type { Clock, Timer } from '../../clock.ts';
import { sleep } from '../../clock.ts';
import type { Failure } from '../../gateway/failure.ts';
import type { GatewayContext } from '../../gateway/policy.ts';
import { decrypt, encrypt } from '../../identity/keys/sealing.ts';
import type { Kind } from '../../identity/stores/grants.ts';
import { digestOf, Grants, newHandle } from '../../identity/stores/grants.ts';
import { holding } from '../../identity/stores/paging.ts';
import { sweep } from '../../identity/stores/sweep.ts';
import type { Database } from '../../storage/database.ts';
import type { Log } from '../../telemetry/log.ts';
import { PROVIDER_TIMEOUT, providerFault } from '../../transport/openid-client.ts';
import type { SessionSettings } from './options.ts';
import type { Tokens } from './relying-party.ts';
import { RelyingParty } from './relying-party.ts';

interface Stored {
  /** The tokens, encrypted under the cookie's value: a copy of the database opens none. */
  readonly sealed: string;
  readonly owner: string;
  readonly sid: string | undefined;
  /** One request at a time may spend the refresh token, on any instance. */
  readonly refreshingUntil?: number;
}

export const GATEWAY_SESSION: Kind<Stored> = { name: 'gateway-session' };
const REFRESHED_EARLY = 30_000;
const REFRESH_LEASE = 3 * PROVIDER_TIMEOUT;
const POLL_INTERVAL = 50;
const SWEEP_INTERVAL = 60_000;
const OVER: Failure = { code: 'TOKEN_EXPIRED', cause: 'the session is unknown, over or signed out' };

/** The sessions of one `Cookie` scheme. */
export class Sessions {
  readonly settings: SessionSettings;
  readonly provider: RelyingParty;
  readonly clock: Clock;
  private readonly log: Log;
  private readonly database: Database;
  private readonly grants: Grants;
  /** Named after the provider and client, so that one scheme's cookie is nothing to another. */
  private readonly owner: string;
  private readonly stopping = new AbortController();
  private timer: Timer | undefined;

  constructor(settings: SessionSettings, database: Database, { clock, log }: Pick<GatewayContext, 'clock' | 'log'>) {
    this.settings = settings;
    this.provider = new RelyingParty(settings, clock);
    this.clock = clock;
    this.log = log;
    this.database = database;
    this.grants = new Grants(database, clock);
    this.owner = digestOf(`${settings.authority} ${settings.registration.clientId}`);
  }

  /** Gives the cookie's value. */
  async begin(tokens: Tokens): Promise<string> {
    const handle = newHandle();
    await this.grants.add(GATEWAY_SESSION, this.owner + handle, {
      clientId: this.settings.registration.clientId,
      subject: String(tokens.claims.sub),
      data: await storedAs(tokens, handle, this.owner),
      expiresAt: Math.min(this.clock.now() + this.settings.lifetime, tokens.refreshToken ? Infinity : tokens.expiresAt),
    });
    return handle;
  }

  /** The session's tokens, refreshed if they are about to expire. */
  async current(handle: string): Promise<Tokens | Failure> {
    try {
      for (
        const deadline = this.clock.now() + PROVIDER_TIMEOUT;
        this.clock.now() < deadline;
        await sleep(this.clock, POLL_INTERVAL)
      ) {
        const verdict = await this.attempt(handle);
        if (verdict !== undefined) return verdict;
      }
      throw new Error('another request is still refreshing the tokens');
    } catch (error) {
      return { code: 'AUTHORITY_UNAVAILABLE', cause: providerFault(error) };
    }
  }

  /** Revokes nothing: some providers would end the same user's next session with it. */
  forget(handle: string): Promise<Stored | undefined> {
    return this.grants.take(GATEWAY_SESSION, this.owner + handle);
  }

  async end(handle: string): Promise<Tokens | undefined> {
    const stored = await this.forget(handle);
    const tokens = stored && (await tokensIn(stored, handle));
    if (tokens !== undefined)
      await this.provider.revoke(tokens).catch((error) => this.trouble(error, 'A refresh token was not revoked'));
    return tokens;
  }

  async endAll({ sub, sid }: { sub: string | undefined; sid: string | undefined }): Promise<void> {
    await this.database.run((db) =>
      db
        .deleteFrom('margay_grants')
        .where((row) => row.and({ kind: GATEWAY_SESSION.name, subject: sub }))
        .where(holding(['data'], `"owner":"${this.owner}"`))
        .where(holding(['data'], sid === undefined ? '' : `"sid":${JSON.stringify(sid)}`))
        .execute(),
    );
  }

  sweepFromNowOn(): void {
    const { signal } = this.stopping;
    this.timer = this.clock.after(SWEEP_INTERVAL, async () => {
      await sweep(this.database, this.clock.now(), signal).catch((error) =>
        this.trouble(error, 'Expired sessions were not swept'),
      );
      if (!signal.aborted) this.sweepFromNowOn();
    });
  }

  stop(): void {
    this.stopping.abort();
    this.clock.cancel(this.timer);
  }

  /** Gives nothing while the tokens have expired and another request is renewing them. */
  private async attempt(handle: string): Promise<Tokens | Failure | undefined> {
    const grant = await this.grants.find(GATEWAY_SESSION, this.owner + handle);
    const tokens = grant && (await tokensIn(grant.data, handle));
    if (grant === undefined || tokens === undefined) return OVER;
    const now = this.clock.now();
    const { issuedAt, expiresAt, refreshToken } = tokens;
    if (refreshToken === undefined || now < Math.max(expiresAt - REFRESHED_EARLY, (issuedAt + expiresAt) / 2))
      return tokens;
    const isFree = (grant.data.refreshingUntil ?? 0) <= now;
    const leased =
      isFree && (await this.grants.replace(grant, { ...grant.data, refreshingUntil: now + REFRESH_LEASE }));
    if (!leased) return now < expiresAt ? tokens : undefined;
    try {
      const renewed = await this.provider.refresh(tokens);
      if (renewed !== undefined && (await this.grants.replace(leased, await storedAs(renewed, handle, this.owner))))
        return renewed;
      await this.grants.remove({ id: grant.id });
      return OVER;
    } catch (error) {
      this.trouble(error, "A session's tokens were not refreshed");
      await this.grants.replace(leased, grant.data);
      if (this.clock.now() < expiresAt) return tokens;
      throw error;
    }
  }

  private trouble(error: unknown, what: string): void {
    this.log.trouble({ cause: providerFault(error) }, what);
  }
}

async function storedAs(tokens: Tokens, handle: string, owner: string): Promise<Stored> {
  return { sealed: await encrypt(JSON.stringify(tokens), handle), owner, sid: tokens.claims.sid as string | undefined };
}

async function tokensIn({ sealed }: Stored, handle: string): Promise<Tokens | undefined> {
  const json = await decrypt(sealed, handle);
  return json === undefined ? undefined : JSON.parse(json);
}
