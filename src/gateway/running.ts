import type { Gateway } from './gateway.ts';
import type { GatewayContext } from './policy.ts';

/** What is known only once a configuration is served. It outlives reloads. */
export interface Running {
  gateway: Gateway | undefined;
  /** Where callers reach it. */
  urls: readonly string[];
  /** The ports on which only own paths answer, each with the `urls` that it was opened for. */
  readonly privatePorts: Map<number, string>;
}

export function runningIn({ resources }: GatewayContext): Running {
  return resources.keep(['running'], () => ({ gateway: undefined, urls: [], privatePorts: new Map<number, string>() }));
}
