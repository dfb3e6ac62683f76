import { randomUUID } from 'node:crypto';
import type { Policy } from '../../gateway/policy.ts';
import { headerName } from '../headers/names.ts';

const options = {
  RequestIdKey: headerName(
    "A header that carries an id to the service and into the log: the caller's, or else a new one.",
  ),
};

export const requestId: Policy = {
  name: 'request-id',
  routeOptions: options,
  globalOptions: options,
  coversOwnPaths: true,
  prepare: () => (route) => {
    const name = route.inherited(options).RequestIdKey;
    if (name === undefined) return undefined;
    const key = name.toLowerCase();
    return {
      run(exchange, next) {
        const { headers } = exchange.outgoing;
        exchange.requestId = headers.get(key);
        if (!exchange.requestId) {
          exchange.requestId = randomUUID();
          headers.set(name, exchange.requestId, key);
        }
        return next(exchange);
      },
      describe: () => `Keeps the caller's ${name}, or makes one.`,
    };
  },
};
