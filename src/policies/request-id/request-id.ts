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
        const sent = headers.get(key);
        // An aggregate's parts share its id.
        exchange.requestId = sent || exchange.requestId || randomUUID();
        if (!sent) headers.set(name, exchange.requestId, key);
        return next(exchange);
      },
      describe: () => `Keeps the caller's ${name}, or makes one.`,
    };
  },
};
