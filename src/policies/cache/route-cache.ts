import type { Clock } from '../../clock.ts';
import type { Exchange } from '../../gateway/exchange.ts';
import type { HeaderList } from '../../gateway/header-list.ts';
import type { GatewayContext } from '../../gateway/policy.ts';
import type { Reply } from '../../gateway/reply.ts';
import { discard, refuse } from '../../gateway/reply.ts';
import type { Next, Outcome } from '../../gateway/step.ts';
import { andThen } from '../../gateway/step.ts';
import type { Log } from '../../telemetry/log.ts';
import type { Landing } from './flights.ts';
import { type Flights, LONGEST_RECORDING_WAIT } from './flights.ts';
import { variantKey } from './keys.ts';
import type { Conditions } from './rules.ts';
import { ageOf, isUnchanged, notModified, replyFrom, varyOf } from './rules.ts';
import type { CacheStore, StoredReply, Variants } from './store.ts';

/** Times are in milliseconds. */
export interface CacheSettings {
  readonly region: string;
  readonly lifetime: number;
  readonly staleTime: number;
  readonly largestBody: number;
}

interface LookUp {
  readonly key: string;
  /** The key of the caller's variant, where replies vary. */
  readonly fullKey: string;
  readonly stored: StoredReply | undefined;
  readonly generation: string | undefined;
}

/** A request waits for another's call this often: the first may turn out to be for another variant, or be abandoned. */
const MOST_WAITS = 3;

/** One route's use of the cache: look up, wait for another's call, or call and keep. */
export class RouteCache {
  private readonly recordings = new WeakMap<object, Promise<Landing>>();
  private readonly settings: CacheSettings;
  private readonly store: CacheStore;
  private readonly flights: Flights;
  private readonly clock: Clock;
  private readonly log: Log;

  constructor(settings: CacheSettings, store: CacheStore, flights: Flights, { clock, log }: GatewayContext) {
    this.settings = settings;
    this.store = store;
    this.flights = flights;
    this.clock = clock;
    this.log = log;
  }

  serve(key: string, exchange: Exchange, next: Next, waitsLeft = MOST_WAITS): Outcome {
    return andThen(this.lookUp(key, exchange.outgoing.headers), (found) => {
      const now = this.clock.now();
      if (found.stored !== undefined && now < found.stored.freshUntil) return replyFrom(found.stored, now);
      // Its reply will be a part, which is of no use to others.
      if (found.generation === undefined || exchange.outgoing.headers.has('range')) return next(exchange);
      const flight = waitsLeft > 0 ? this.flights.join(found.fullKey) : undefined;
      if (flight === undefined) return this.fetch(found, exchange, next);
      return flight.then((landing) => {
        if (exchange.ended) return refuse('CLIENT_CLOSED', 'the caller went away');
        if (landing === 'failed' && this.mayStandIn(found.stored)) return replyFrom(found.stored, this.clock.now());
        return this.serve(key, exchange, next, landing === 'kept' || landing === 'abandoned' ? waitsLeft - 1 : 0);
      });
    });
  }

  /** A 304 in place of `reply`, if the caller has it. One that is being recorded is read to its end first. */
  unlessKnown(reply: Reply, conditions: Conditions): Outcome {
    if (!isUnchanged(reply, conditions)) return reply;
    return andThen(this.recordings.get(reply.body), () => {
      discard(reply);
      return notModified(reply);
    });
  }

  private lookUp(key: string, headers: HeaderList): LookUp | Promise<LookUp> {
    const { region } = this.settings;
    return andThen(this.store.find(region, key), ({ entry, generation }) => {
      if (entry === undefined || !('vary' in entry)) return { key, fullKey: key, stored: entry, generation };
      const fullKey = variantKey(key, entry.vary, headers);
      return andThen(this.store.find(region, fullKey), (variant) => ({
        key,
        fullKey,
        stored: variant.entry as StoredReply | undefined,
        generation,
      }));
    });
  }

  private async fetch(found: LookUp, exchange: Exchange, next: Next): Promise<Reply> {
    const { clock, flights, settings } = this;
    const { land, landing } = flights.lead(found.fullKey);
    exchange.onEnd(() => land('abandoned'));
    const askedAt = clock.now();
    // Later steps may edit the headers, and a look-up sees them as they are now.
    const asked = exchange.outgoing.headers.copy();
    const reply = await next(exchange);

    if (reply.status >= 500) {
      land('failed');
      if (!this.mayStandIn(found.stored)) return reply;
      this.log.trouble(
        { route: exchange.route?.name, cause: reply.failure?.cause ?? `the service answered ${reply.status}` },
        'A stale reply stands in',
      );
      discard(reply);
      return replyFrom(found.stored, clock.now());
    }
    const vary = varyOf(reply, exchange);
    const isHead = exchange.outgoing.method === 'HEAD';
    if (vary === undefined || (!isHead && (reply.length ?? 0) > settings.largestBody)) {
      land(reply.failure === undefined ? 'unfit' : 'abandoned');
      return reply;
    }

    const { status, reason, length } = reply;
    const lines = reply.headers.lines.slice();
    const bornAt = askedAt - ageOf(reply);
    const keep = (bytes: Buffer): void => {
      // A small buffer is a slice of a shared one, all of which would stay in memory with it.
      const body = Buffer.allocUnsafeSlow(bytes.length);
      bytes.copy(body);
      // Written out: spreading would make each entry much larger in V8.
      const stored = {
        status,
        reason,
        lines,
        bornAt,
        body,
        length: isHead || status === 204 ? length : body.length,
        freshUntil: clock.now() + settings.lifetime,
      };
      void andThen(this.keep(found, stored, vary, asked), () => land('kept'));
    };
    if (!Buffer.isBuffer(reply.body)) {
      const timer = clock.after(LONGEST_RECORDING_WAIT, () => land('unfit'));
      reply.body = flights.record(reply.body, settings.largestBody, (result) => {
        clock.cancel(timer);
        if (typeof result === 'string') land(result);
        else keep(result);
      });
      this.recordings.set(reply.body, landing);
    } else if (reply.body.length > settings.largestBody) land('unfit');
    else keep(reply.body);
    return reply;
  }

  private keep(
    { key, generation }: LookUp,
    stored: StoredReply,
    vary: readonly string[],
    asked: HeaderList,
  ): void | Promise<void> {
    const { region, lifetime, staleTime } = this.settings;
    const put = (at: string, entry: StoredReply | Variants): void | Promise<void> =>
      this.store.keep(region, at, entry, lifetime + staleTime, generation as string);
    return vary.length === 0
      ? put(key, stored)
      : andThen(put(variantKey(key, vary, asked), stored), () => put(key, { vary }));
  }

  private mayStandIn(stored: StoredReply | undefined): stored is StoredReply {
    return stored !== undefined && this.clock.now() < stored.freshUntil + this.settings.staleTime;
  }
}
