import type { Clock, Timer } from '../../clock.ts';
import type { Resource } from '../../gateway/resources.ts';
import { parseObject } from '../../json.ts';
import type { Log } from '../../telemetry/log.ts';
import { messageOf } from '../../text.ts';
import { fetchText } from '../../transport/fetch-text.ts';
import { fromJwk } from './jwt/signing-key.ts';
import type { KeySet, KeySource } from './jwt/verifier.ts';

/** Times are in milliseconds. */
export interface AuthoritySettings {
  readonly address: string;
  readonly httpsOnly: boolean;
  readonly timeout: number;
  readonly refreshEvery: number;
  readonly leastInterval: number;
}

export interface Metadata extends KeySet {
  readonly introspectionEndpoint: string | undefined;
}

const MOST_KEYS = 100;
const SHORTEST_INTERVAL = 1000;
const RETRY_INTERVAL = 30_000;

/** An OpenID provider's discovery document and keys. The last good ones are kept through an outage. */
export class Authority implements KeySource, Resource {
  current: Metadata | undefined;
  trouble: string | undefined;
  private documents = '';
  private fetching: Promise<void> | undefined;
  private lastAskedAt = -Infinity;
  private timer: Timer | undefined;
  private readonly stopping = new AbortController();
  private readonly settings: AuthoritySettings;
  private readonly clock: Clock;
  private readonly log: Log;

  constructor(settings: AuthoritySettings, clock: Clock, log: Log) {
    this.settings = settings;
    this.clock = clock;
    this.log = log;
  }

  start(): void {
    this.timer = this.clock.after(0, () => void this.fetch());
  }

  stop(): void {
    this.clock.cancel(this.timer);
    this.stopping.abort();
  }

  /** Anyone can send a token with an unknown key, so this is rate-limited. */
  refresh(): Promise<void> | undefined {
    if (this.fetching !== undefined) return this.fetching;
    const now = this.clock.now();
    const interval =
      this.current === undefined ? SHORTEST_INTERVAL : Math.max(SHORTEST_INTERVAL, this.settings.leastInterval);
    if (now - this.lastAskedAt < interval) return undefined;
    this.lastAskedAt = now;
    return this.fetch();
  }

  private fetch(): Promise<void> {
    this.fetching ??= this.load().then(
      () => this.conclude(undefined),
      (error) => this.conclude(messageOf(error)),
    );
    return this.fetching;
  }

  private conclude(trouble: string | undefined): void {
    const { address: authority, refreshEvery } = this.settings;
    this.fetching = undefined;
    if (this.stopping.signal.aborted) return;
    if (trouble !== undefined && this.trouble === undefined) {
      const consequence = this.current === undefined ? 'its tokens are refused for now' : 'its last keys stay in use';
      this.log.warn({ authority, cause: trouble }, `The authority cannot be read; ${consequence}`);
    } else if (trouble === undefined && this.trouble !== undefined)
      this.log.info({ authority }, 'The authority can be read again');
    this.trouble = trouble;
    this.clock.cancel(this.timer);
    const delay = trouble === undefined ? refreshEvery : Math.min(refreshEvery, RETRY_INTERVAL);
    this.timer = this.clock.after(Math.max(delay, SHORTEST_INTERVAL), () => void this.fetch());
  }

  private async load(): Promise<void> {
    const { address, httpsOnly, timeout } = this.settings;
    const options = { httpsOnly, timeout, signal: this.stopping.signal };
    const discovery = await fetchText(address, options);
    const { issuer, jwks_uri: keysAddress, introspection_endpoint: introspection } = parseObject(discovery) ?? {};
    if (typeof issuer !== 'string') throw new Error('its discovery document is not JSON with an issuer');
    if (typeof keysAddress !== 'string' && typeof introspection !== 'string')
      throw new Error('its discovery document has no jwks_uri');

    const keySet = typeof keysAddress === 'string' ? await fetchText(keysAddress, options) : '{"keys":[]}';
    const keys = parseObject(keySet)?.keys;
    if (!Array.isArray(keys) || keys.length > MOST_KEYS)
      throw new Error(`its key set is not a list of at most ${MOST_KEYS} keys`);
    if (discovery + keySet === this.documents) return;
    this.documents = discovery + keySet;
    const introspectionEndpoint = typeof introspection === 'string' ? introspection : undefined;
    this.current = { issuer, keys: keys.flatMap((jwk) => fromJwk(jwk) ?? []), introspectionEndpoint };
  }
}
