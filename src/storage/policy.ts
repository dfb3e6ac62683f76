import type { Policy } from '../gateway/policy.ts';
import { storageSections } from './options.ts';
import { redisIn } from './redis.ts';

/** Redis is opened even where no route uses it yet, so that a fault in its address shows at start-up. */
export const storage: Policy = {
  name: 'storage',
  sections: storageSections,
  ownPaths(gateway) {
    gateway.once(redisIn);
    return [];
  },
};
