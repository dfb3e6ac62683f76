import { hash } from 'node:crypto';
import { batched } from '../../batched.ts';
import { type SharedRedis, script } from '../../storage/redis.ts';
import type { Counters, Quota, Tally } from './counters.ts';

/** `advance`, for each key. A counter is the text "expires count previous", where -1 as the last means a ban. */
const COUNT = script(`
local now = tonumber(ARGV[1])
if not now then
  local time = redis.call('TIME')
  now = time[1] * 1000 + math.floor(time[2] / 1000)
end
local tallies = {}
for index, key in ipairs(KEYS) do
  local limit, period, wait, slides = string.match(ARGV[index + 1], '(%S+) (%S+) (%S+) (%S+)')
  limit, period, wait, slides = tonumber(limit), tonumber(period), tonumber(wait), slides == 'true'
  local stored = redis.call('GET', key)
  local expires, count, previous = string.match(stored or '0 0 0', '(%S+) (%S+) (%S+)')
  expires, count, previous = tonumber(expires), tonumber(count), tonumber(previous)
  local afterlife = slides and period or 0
  if now >= expires then
    expires, count, previous = now + period + afterlife, 0, 0
  elseif previous >= 0 and now >= expires - afterlife then
    expires, count, previous = expires + period, 0, count
  end
  local left = expires - afterlife - now
  local used = count + math.floor(previous * math.min(left, period) / period)
  local remaining, resetsIn = -1, left
  if previous < 0 then
    resetsIn = expires - now
  elseif used < limit then
    count, remaining = count + 1, limit - used - 1
  elseif wait > 0 then
    expires, previous, resetsIn = now + wait, -1, wait
  elseif slides then
    resetsIn = math.floor(left - (count < limit and (limit - count) * period / previous or 0)) + 1
  end
  local counter = string.format('%.3f %.0f %.0f', expires, count, previous)
  if counter ~= stored then redis.call('SET', key, counter, 'PX', string.format('%.0f', math.ceil(expires - now) + 1000)) end
  tallies[2 * index - 1], tallies[2 * index] = remaining, math.ceil(resetsIn)
end
return tallies`);

type Request = readonly [key: string, quota: Quota];

/** Exact across instances: one script reads and writes a counter, in one round trip. */
export class RedisCounters implements Counters {
  private readonly ask: (request: Request) => Promise<Tally | undefined>;
  private readonly redis: SharedRedis;
  private readonly fallback: Counters | undefined;

  /** With no `fallback`, an outage gives no tally. */
  constructor(redis: SharedRedis, fallback: Counters | undefined) {
    this.redis = redis;
    this.fallback = fallback;
    // In a cluster, one script cannot touch keys of several nodes.
    this.ask =
      redis.settings.address.kind === 'cluster'
        ? async (request) => (await this.countAll([request]))[0]
        : batched((requests: Request[]) => this.countAll(requests));
  }

  count(key: string, quota: Quota, spareKey: () => string): ReturnType<Counters['count']> {
    if (!this.redis.isUp) return this.fallback?.count(key, quota, spareKey);
    return this.ask([key, quota]).then((tally) => tally ?? this.fallback?.count(key, quota, spareKey));
  }

  private async countAll(requests: readonly Request[]): Promise<(Tally | undefined)[]> {
    const { redis } = this;
    // Hashed, because callers choose these keys and some are credentials.
    const keys = requests.map(([key]) => redis.keyOf(`limit:${hash('sha256', key, 'base64url').slice(0, 22)}`));
    const quotas = requests.map(([, { limit, period, wait, slides }]) => `${limit} ${period} ${wait} ${slides}`);
    const numbers = await redis.evaluate<number[]>(COUNT, keys, [redis.now, ...quotas]);
    if (numbers === undefined) return [];
    return requests.map((_, index) => {
      const remaining = numbers[2 * index] as number;
      return {
        isAdmitted: remaining >= 0,
        remaining: Math.max(remaining, 0),
        resetsIn: numbers[2 * index + 1] as number,
      };
    });
  }
}
