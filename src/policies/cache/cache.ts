import { section } from '../../config/options/containers.ts';
import { groupOf } from '../../config/options/group.ts';
import { flag, integer, text } from '../../config/options/scalars.ts';
import type { Policy } from '../../gateway/policy.ts';

const CacheOptions = section(
  'Keeps replies for a time.',
  {
    TtlSeconds: integer('How long a reply is kept.'),
    Region: text('A label by which replies are purged.'),
    Header: text('A request header whose value joins the key.'),
    EnableContentHashing: flag('Whether the request body joins the key.'),
  },
  { formerly: ['FileCacheOptions'], inactive: 'caching is not supported yet, so every request goes to the service' },
);

export const cache: Policy = {
  name: 'cache',
  routeOptions: { CacheOptions },
  globalOptions: { CacheOptions: groupOf(CacheOptions) },
};
