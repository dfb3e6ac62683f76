import { type SharedRedis, script } from '../../storage/redis.ts';
import type { Attempts } from './attempts.ts';
import { digestOf } from './grants.ts';

const ADMIT = script(`
local count = redis.call('INCR', KEYS[1])
if count == 1 or count == tonumber(ARGV[1]) then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
return count`);

const REFUND = script(`
if tonumber(redis.call('GET', KEYS[1]) or 0) > 0 then redis.call('DECR', KEYS[1]) end
return 1`);

/** While Redis is down the database counts, so guessing is never free. */
export class RedisAttempts implements Attempts {
  private readonly redis: SharedRedis;
  private readonly fallback: Attempts;

  constructor(redis: SharedRedis, fallback: Attempts) {
    this.redis = redis;
    this.fallback = fallback;
  }

  async admit(key: string, most: number, seconds: number): Promise<boolean> {
    const count = await this.redis.evaluate<number>(ADMIT, [this.keyOf(key)], [most, Math.ceil(seconds * 1000)]);
    return count === undefined ? this.fallback.admit(key, most, seconds) : count <= most;
  }

  async refund(key: string): Promise<void> {
    if ((await this.redis.evaluate(REFUND, [this.keyOf(key)], [])) === undefined) await this.fallback.refund(key);
  }

  async clear(key: string): Promise<void> {
    await Promise.all([this.redis.run((client) => client.del(this.keyOf(key))), this.fallback.clear(key)]);
  }

  private keyOf(key: string): string {
    return this.redis.keyOf(`attempts:${digestOf(key)}`);
  }
}
