import { hash, randomUUID } from 'node:crypto';
import type { Clock } from '../../clock.ts';
import { type SharedRedis, script } from '../../storage/redis.ts';
import type { CacheStore, Found, StoredReply, Variants } from './store.ts';

/** Long enough for a slow reply to arrive and be kept. Each entry lengthens it to its own lifetime. */
const GENERATION_LIFETIME = 600_000;

const FIND = script(`
local generation = redis.call('GET', KEYS[1])
if generation then return { generation, redis.call('GET', KEYS[2]) } end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return { ARGV[1] }`);

const KEEP = script(`
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[2], ARGV[2], 'PX', ARGV[3])
if redis.call('PTTL', KEYS[1]) < tonumber(ARGV[3]) then redis.call('PEXPIRE', KEYS[1], ARGV[3]) end
return 1`);

/** An entry is a line of JSON and then its body. It counts only while its generation is its region's, so a purge deletes one key. */
export class RedisCache implements CacheStore {
  private readonly redis: SharedRedis;
  private readonly clock: Clock;

  constructor(redis: SharedRedis, clock: Clock) {
    this.redis = redis;
    this.clock = clock;
  }

  async find(region: string, key: string): Promise<Found> {
    const found = await this.redis.evaluate<[Buffer, Buffer?]>(
      FIND,
      this.keysOf(region, key),
      [randomUUID(), GENERATION_LIFETIME],
      true,
    );
    const generation = found?.[0].toString();
    return { generation, entry: found?.[1] ? this.entryIn(found[1], generation) : undefined };
  }

  async keep(
    region: string,
    key: string,
    entry: StoredReply | Variants,
    lifetime: number,
    generation: string,
  ): Promise<void> {
    const { body = Buffer.alloc(0), ...rest } = entry as Partial<StoredReply>;
    const head = JSON.stringify({ generation, until: this.clock.now() + lifetime, entry: rest });
    await this.redis.evaluate(KEEP, this.keysOf(region, key), [
      generation,
      Buffer.concat([Buffer.from(`${head}\n`), body]),
      lifetime,
    ]);
  }

  async purge(region: string): Promise<void> {
    const [generation] = this.keysOf(region, '');
    if ((await this.redis.run((client) => client.del(generation))) === undefined)
      throw new Error('Redis is down, so nothing was purged');
  }

  /** The braces put a region on one node of a cluster. */
  private keysOf(region: string, key: string): [generation: string, entry: string] {
    const generation = this.redis.keyOf(`cache:{${hash('sha256', region, 'base64url').slice(0, 22)}}`);
    return [generation, `${generation}:${key}`];
  }

  private entryIn(bytes: Buffer, current: string | undefined): Found['entry'] {
    const end = bytes.indexOf('\n');
    try {
      const { generation, until, entry } = JSON.parse(bytes.toString('utf8', 0, end));
      if (generation !== current || this.clock.now() >= until) return undefined;
      return 'vary' in entry ? entry : { ...entry, body: bytes.subarray(end + 1) };
    } catch {
      return undefined;
    }
  }
}
