import type { Clock, Timer } from '../../clock.ts';
import type { Resource } from '../../gateway/resources.ts';
import type { ServiceHost } from '../../services/service-host.ts';
import { type ForwardProxy, type ProxySettings, proxyFor } from '../forward-proxy.ts';
import { Http2Pool } from '../http2/pool.ts';
import type { ServiceTls } from '../tls.ts';
import { Connection, type ConnectionUser, type Dialling } from './connection.ts';

/** Times are in milliseconds. */
export interface PoolSettings {
  readonly mostConnections: number;
  readonly lifetime: number;
  readonly idleTimeout: number;
  readonly connectTimeout: number;
  readonly tls: ServiceTls;
  readonly proxies: ProxySettings | undefined;
}

export const MOST_WAITING_REQUESTS = 10_000;
const MOST_IDLE_CONNECTIONS = 1024;
const SWEEP_INTERVAL = 1000;

/** The connections to one host. */
export class Pool {
  readonly host: ServiceHost;
  readonly proxy: ForwardProxy | undefined;
  private open = 0;
  private channels: Http2Pool | undefined;
  private readonly idle: Connection[] = [];
  private readonly waiting = new Set<ConnectionUser>();
  private readonly dialledFor = new WeakMap<ConnectionUser, Connection>();
  private readonly dialling: Dialling;
  private readonly owner: Pools;

  constructor(host: ServiceHost, owner: Pools) {
    const { proxies, tls, connectTimeout } = owner.settings;
    this.host = host;
    this.owner = owner;
    this.proxy = proxies && proxyFor(host, proxies);
    this.dialling = { host, proxy: this.proxy, tls, connectTimeout, clock: owner.clock };
  }

  get isUnused(): boolean {
    return this.open === 0 && this.channels?.isUnused !== false;
  }

  get http2(): Http2Pool {
    this.channels ??= new Http2Pool(this.dialling, this.owner.settings);
    return this.channels;
  }

  /** Finds `user` a connection, now or later. False if too many are waiting for one. */
  acquire(user: ConnectionUser, mustBeNew = false): boolean {
    // The most recently used is the least likely to have been closed by the service.
    for (let connection = this.idle.pop(); connection !== undefined; connection = this.idle.pop()) {
      if (mustBeNew || this.owner.clock.now() >= connection.usableUntil) {
        connection.close();
        if (mustBeNew) break;
        continue;
      }
      connection.user = user;
      user.onConnected(connection);
      return true;
    }
    if (this.open < this.owner.settings.mostConnections) this.dial(user);
    else if (this.waiting.size < MOST_WAITING_REQUESTS) this.waiting.add(user);
    else return false;
    return true;
  }

  /** Takes back a connection whose reply ended cleanly. `serviceIdleTimeout` is what the service said it allows. */
  release(connection: Connection, serviceIdleTimeout: number): void {
    const { settings, clock, stopped } = this.owner;
    const now = clock.now();
    connection.user = undefined;
    connection.hasServed = true;
    connection.usableUntil = Math.min(
      connection.openedAt + settings.lifetime,
      now + Math.min(settings.idleTimeout, serviceIdleTimeout),
    );
    if (stopped || now >= connection.usableUntil || this.idle.length >= MOST_IDLE_CONNECTIONS) {
      connection.close();
      return;
    }
    const next = this.nextWaiting();
    if (next === undefined) this.idle.push(connection);
    else {
      connection.user = next;
      next.onConnected(connection);
    }
  }

  /** `user` no longer wants the connection that it is waiting for. */
  withdraw(user: ConnectionUser): void {
    this.waiting.delete(user);
    this.dialledFor.get(user)?.close();
  }

  closeIdle(now: number): void {
    this.channels?.closeIdle(now);
    for (const connection of this.idle.filter(({ usableUntil }) => usableUntil <= now)) connection.close();
  }

  private dial(user: ConnectionUser): void {
    this.dialledFor.set(user, new Connection(this.dialling, user, this.forget));
    this.open++;
  }

  private readonly forget = (connection: Connection): void => {
    this.open--;
    const index = this.idle.indexOf(connection);
    if (index >= 0) this.idle.splice(index, 1);
    const next = this.nextWaiting();
    if (next !== undefined) this.dial(next);
  };

  private nextWaiting(): ConnectionUser | undefined {
    if (this.waiting.size === 0) return undefined;
    const [next] = this.waiting;
    this.waiting.delete(next as ConnectionUser);
    return next;
  }
}

/** A pool for each host, shared by all routes with the same settings. */
export class Pools implements Resource {
  readonly settings: PoolSettings;
  readonly clock: Clock;
  stopped = false;
  private readonly byOrigin = new Map<string, Pool>();
  private sweeper: Timer | undefined;

  constructor(settings: PoolSettings, clock: Clock) {
    this.settings = settings;
    this.clock = clock;
  }

  for(host: ServiceHost): Pool {
    let pool = this.byOrigin.get(host.origin);
    if (pool === undefined) {
      pool = new Pool(host, this);
      this.byOrigin.set(host.origin, pool);
      this.sweepLater();
    }
    return pool;
  }

  stop(): void {
    this.stopped = true;
    this.clock.cancel(this.sweeper);
    for (const pool of this.byOrigin.values()) pool.closeIdle(Infinity);
  }

  private sweepLater(): void {
    if (this.stopped || this.byOrigin.size === 0) return;
    this.sweeper ??= this.clock.after(SWEEP_INTERVAL, () => {
      for (const [origin, pool] of this.byOrigin) {
        pool.closeIdle(this.clock.now());
        if (pool.isUnused) this.byOrigin.delete(origin);
      }
      this.sweeper = undefined;
      this.sweepLater();
    });
  }
}
