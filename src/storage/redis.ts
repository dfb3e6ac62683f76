import { hash } from 'node:crypto';
import type { Clock } from '../clock.ts';
import { sleep, systemClock } from '../clock.ts';
import { readAuthorities } from '../config/certificates.ts';
import type { GatewayContext } from '../gateway/policy.ts';
import type { Resource } from '../gateway/resources.ts';
import { Outage } from '../outage.ts';
import type { Log } from '../telemetry/log.ts';
import { messageOf } from '../text.ts';
import { storageIn, storageSections } from './options.ts';
import type { RedisAddress } from './redis-address.ts';
import type { RedisClient } from './redis-client.ts';

export interface RedisSettings {
  readonly address: RedisAddress;
  readonly authorities: readonly string[] | undefined;
  readonly sentinelPassword: string | undefined;
  readonly timeout: number;
  readonly name: string;
}

export interface Script {
  readonly text: string;
  readonly digest: string;
}

export function script(text: string): Script {
  return { text, digest: hash('sha1', text) };
}

const FIRST_WAIT = 2000;
const PROBE_INTERVAL = 250;
/** A connection that stays silent for so many probes is taken to be dead, though nothing closed it. */
const PROBES_BEFORE_RECONNECT = 10;

export function redisSettingsIn(gateway: GatewayContext): RedisSettings | undefined {
  const { report } = gateway;
  const storage = gateway.once(storageIn);
  const { Redis: address } = storage;
  const written = gateway.sections(storageSections).Storage ?? {};
  const needs = {
    RedisCertificateAuthority: [address?.isSecure, 'a rediss:// URL'],
    RedisSentinelPassword: [address?.kind === 'sentinel', 'a redis+sentinel:// URL'],
    RedisTimeout: [address, 'Redis'],
    OnRedisOutage: [address, 'Redis'],
  } as const;
  for (const [key, [isMet, what]] of Object.entries(needs) as [keyof typeof needs, readonly [unknown, string]][]) {
    if (written[key] !== undefined && !isMet)
      report.warn('SETTING_INACTIVE', report.at(written, key), `${key} has no effect without ${what}.`);
  }
  return (
    address && {
      address,
      authorities: readAuthorities(storage, 'RedisCertificateAuthority', gateway),
      sentinelPassword: storage.RedisSentinelPassword,
      timeout: storage.RedisTimeout,
      name: storage.Name,
    }
  );
}

/** Gives nothing where none is configured, or nothing is really served. */
export function redisIn(gateway: GatewayContext): SharedRedis | undefined {
  const settings = gateway.once(redisSettingsIn);
  if (settings === undefined || gateway.rehearsal !== undefined) return undefined;
  return gateway.resources.keep(['redis', settings], () => new SharedRedis(settings, gateway.clock, gateway.log));
}

/** A Redis that may be down. After one failure nobody waits for it, until a probe in the background succeeds. */
export class SharedRedis implements Resource {
  readonly settings: RedisSettings;
  isUp = false;
  private client: RedisClient | undefined;
  private subscriber: RedisClient | undefined;
  private lastError: string | undefined;
  private readonly stopping = new AbortController();
  private readonly outage: Outage;
  private readonly clock: Clock;

  constructor(settings: RedisSettings, clock: Clock, log: Log) {
    this.settings = settings;
    this.clock = clock;
    this.outage = new Outage(log, 'Redis is down; state is not shared until it is back', 'Redis answers again');
  }

  async open(): Promise<void> {
    const client = (await import('./redis-client.ts')).connectRedis(this.settings);
    this.client = client;
    client.on('error', (error) => {
      this.lastError = error.message;
    });
    await new Promise<void>((resolve) => {
      client.once('ready', resolve).once('error', () => resolve());
      systemClock.after(FIRST_WAIT, resolve);
    });
    this.isUp = true;
    await this.run((redis) => this.probe(redis), FIRST_WAIT);
  }

  stop(): void {
    this.stopping.abort();
    this.isUp = false;
    this.client?.disconnect();
    this.subscriber?.disconnect();
  }

  keyOf(name: string): string {
    return `${this.settings.name}:${name}`;
  }

  /** For scripts. They go by Redis's own time, so that instances need not agree on it, unless another clock was given. */
  get now(): number | '' {
    return this.clock === systemClock ? '' : this.clock.now();
  }

  /** Gives nothing if Redis is down or too slow. */
  async run<Result>(
    use: (client: RedisClient) => Promise<Result>,
    timeout = this.settings.timeout,
  ): Promise<Result | undefined> {
    if (!this.isUp) return undefined;
    try {
      return await inTime(use(this.client as RedisClient), timeout);
    } catch (error) {
      if (this.isUp) void this.awaitReturn(this.lastError ?? messageOf(error));
      return undefined;
    }
  }

  evaluate<Result>(
    { text, digest }: Script,
    keys: readonly string[],
    values: readonly (string | number | Buffer)[],
    asBytes = false,
  ): Promise<Result | undefined> {
    const all = [keys.length, ...keys, ...values];
    return this.run((client) => {
      const call = (command: string, code: string): Promise<unknown> =>
        asBytes ? client.callBuffer(command, [code, ...all]) : client.call(command, [code, ...all]);
      return call('evalsha', digest).catch((error) => {
        if (!messageOf(error).includes('NOSCRIPT')) throw error;
        return call('eval', text);
      }) as Promise<Result>;
    });
  }

  /** Messages that are sent while it is down are lost. */
  async listen(channel: string, onMessage: () => void): Promise<void> {
    const { connectRedis } = await import('./redis-client.ts');
    if (this.stopping.signal.aborted) return;
    const subscriber = connectRedis(this.settings);
    this.subscriber = subscriber;
    subscriber.on('error', () => {}).on('message', onMessage);
    subscriber.on('ready', () => subscriber.subscribe(this.keyOf(channel)).catch(() => {}));
  }

  /** A write, since a full or read-only Redis still answers a ping. */
  private async probe(client: RedisClient): Promise<void> {
    await client.set(this.keyOf('probe'), '', 'PX', 10_000);
    this.lastError = undefined;
  }

  private async awaitReturn(cause: string): Promise<void> {
    const client = this.client as RedisClient;
    const { signal } = this.stopping;
    this.isUp = false;
    this.outage.fail({ cause });
    for (let probes = 1; !signal.aborted; probes++) {
      await sleep(systemClock, PROBE_INTERVAL, signal);
      try {
        await inTime(this.probe(client), this.settings.timeout);
        this.isUp = !signal.aborted;
        return this.outage.recover();
      } catch {
        if (probes % PROBES_BEFORE_RECONNECT === 0 && client.status === 'ready') client.disconnect(true);
      }
    }
  }
}

function inTime<Result>(work: Promise<Result>, timeout: number): Promise<Result> {
  return new Promise((resolve, reject) => {
    // Timers run before sockets are read. If this process was the slow one, the answer is already waiting.
    const timer = setTimeout(
      () => setImmediate(() => reject(new Error(`it did not answer in ${timeout} ms`))),
      timeout,
    );
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
