import { randomBytes } from 'node:crypto';
import type { Exchange } from '../gateway/exchange.ts';
import type { GatewayContext, Policy, RouteContext } from '../gateway/policy.ts';
import { handlerOptions } from '../transport/options.ts';
import { type Export, exportIn } from './export.ts';

const TRACEPARENT = /^[\da-f]{2}-(?!0{32})([\da-f]{32})-(?!0{16})[\da-f]{16}-[\da-f]{2}/;

export function traceIdOf({ request }: Exchange): string | undefined {
  return TRACEPARENT.exec(request.headers.get('traceparent') ?? '')?.[1];
}

function useTracing(route: RouteContext): boolean | undefined {
  return route.merged('HttpHandlerOptions', handlerOptions)?.UseTracing;
}

/** Gives nothing where the route makes no spans. */
function exportFor(gateway: GatewayContext, route: RouteContext): Export | undefined {
  const kept = gateway.once(exportIn);
  return kept?.signals.traces === undefined || useTracing(route) === false ? undefined : kept;
}

export const traceRequests: Policy = {
  name: 'tracing',
  facesCaller: true,
  prepare: (gateway) => (route) => {
    const kept = exportFor(gateway, route);
    if (kept === undefined && useTracing(route) !== true) return undefined;
    return {
      run(exchange, next) {
        if (kept !== undefined) kept.sdk?.beginRequest(exchange);
        else if (traceIdOf(exchange) === undefined) startTrace(exchange);
        return next(exchange);
      },
      describe: () =>
        kept
          ? 'Makes a span for the request.'
          : 'Starts a trace where the caller has none. No OTLP endpoint is set, so there is no span.',
    };
  },
};

export const traceCalls: Policy = {
  name: 'tracing',
  prepare: (gateway) => (route) => {
    const kept = exportFor(gateway, route);
    return (
      kept && {
        run: (exchange, next) => kept.sdk?.traceCall(exchange, next) ?? next(exchange),
        describe: () => 'Makes a span for the call to the service.',
      }
    );
  },
};

/** Services and log lines can share a trace even where the gateway exports none. */
function startTrace({ request, outgoing }: Exchange): void {
  const ids = randomBytes(24).toString('hex');
  for (const { headers } of [request, outgoing])
    headers.set('traceparent', `00-${ids.slice(0, 32)}-${ids.slice(32)}-01`);
}
