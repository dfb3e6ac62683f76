import { section } from '../../config/options/containers.ts';
import { groupOf } from '../../config/options/group.ts';
import { flag, integer, integerIn, text } from '../../config/options/scalars.ts';

export const cacheOptions = {
  TtlSeconds: integer('How long a reply is kept. 0 turns caching off.', { default: 0 }),
  Region: text(
    "A label by which replies are purged. Unset, it is the route's methods and its template without slashes.",
  ),
  Header: text('Request headers, joined by commas, whose values join the key.', { default: 'OC-Cache-Control' }),
  EnableContentHashing: flag('The request body joins the key, and replies to `POST` are kept too.', { default: false }),
  StaleIfErrorSeconds: integerIn(0)('How long after it expires a reply may stand in for a 5xx.', { default: 0 }),
  MaxBodySize: integerIn(0, 2 ** 30)('Bytes of the largest reply that is kept. A larger one streams through.', {
    default: 1_048_576,
  }),
};

export const routeOptions = {
  CacheOptions: section('Keeps replies for a time.', cacheOptions, { formerly: ['FileCacheOptions'] }),
};

export const globalOptions = {
  CacheOptions: groupOf(routeOptions.CacheOptions),
  MaxCacheSize: integerIn(65_536)('Bytes of all cached replies; past it, the least recently used go.', {
    default: 67_108_864,
  }),
};
