import type { Gateway } from './gateway.ts';
import type { GatewayContext } from './policy.ts';

/** What is known only once a configuration is served. It outlives reloads. */
export interface Running {
  gateway: Gateway | undefined;
  /** Where callers reach it. */
  urls: readonly string[];
  /** The ports of `Administration.Urls`, on which only private paths answer. */
  readonly privatePorts: Set<number>;
}

export function runningIn({ resources }: GatewayContext): Running {
  return resources.keep(['running'], () => ({ gateway: undefined, urls: [], privatePorts: new Set<number>() }));
}
