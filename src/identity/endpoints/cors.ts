import type { Call } from '../context.ts';

/** Lets in the origins that any client lists, as IdentityServer4 does. Gives the answer to a preflight. */
export function applyCors(call: Call): Response | undefined {
  const { method, headers } = call.env.exchange.request;
  const origin = headers.get('origin');
  const isPreflight = method === 'OPTIONS' && origin !== undefined && headers.has('access-control-request-method');
  call.header('Vary', 'Origin');
  if (origin !== undefined && call.env.catalog.allowsOrigin(origin)) {
    call.header('Access-Control-Allow-Origin', origin);
    if (isPreflight) {
      call.header('Access-Control-Allow-Methods', 'GET, POST');
      call.header('Access-Control-Allow-Headers', headers.get('access-control-request-headers'));
      call.header('Access-Control-Max-Age', '600');
    } else call.header('Access-Control-Expose-Headers', 'WWW-Authenticate');
  }
  return isPreflight ? call.body(null, 204) : undefined;
}
