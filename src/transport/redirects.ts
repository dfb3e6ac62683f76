import { keepIfSmall } from '../gateway/bodies.ts';
import type { Exchange, ServiceRequest } from '../gateway/exchange.ts';
import { FailureError } from '../gateway/failure.ts';
import { discard, type Reply, refuse } from '../gateway/reply.ts';
import type { Next } from '../gateway/step.ts';
import { percentEncode } from '../routing/url-text.ts';
import { type ServiceHost, serviceHost } from '../services/service-host.ts';
import { messageOf } from '../text.ts';

export const MOST_REDIRECTS = 50;
// Any other header may be a credential or come from a claim, and is meant for the route's own service.
const FOR_ANY_HOST = /^(accept(-.+)?|content-.+|user-agent|range|if-.+|cache-control)$/;

/** Follows redirects as .NET does. One that cannot be followed goes to the caller. */
export async function followRedirects(exchange: Exchange, send: Next): Promise<Reply> {
  const { outgoing } = exchange;
  try {
    if (outgoing.body?.length !== undefined) outgoing.body = await keepIfSmall(outgoing.body);
  } catch (error) {
    return refuse(error instanceof FailureError ? error.code : 'CLIENT_CLOSED', messageOf(error));
  }

  for (let followed = 0; ; followed++) {
    const reply = await send(exchange);
    if (followed > 0 && reply.failure?.code === 'SERVICE_UNREACHABLE') {
      // The first host took the request, so the balancer must not offer it to another.
      return refuse('SERVICE_CLOSED', `a redirect led nowhere: ${reply.failure.cause}`);
    }
    if (followed === MOST_REDIRECTS || !redirect(outgoing, reply)) return reply;
    discard(reply);
  }
}

/** Points `outgoing` at the reply's `Location`, if that can be followed. */
function redirect(outgoing: ServiceRequest, { status, headers }: Reply): boolean {
  const from = outgoing.host as ServiceHost;
  const location = headers
    .get('location')
    ?.replace(/[\x80-\xff]+/g, (bytes) => percentEncode(Buffer.from(bytes, 'latin1').toString()));
  const base = from.origin + outgoing.target;
  if (![300, 301, 302, 303, 307, 308].includes(status) || location === undefined || !URL.canParse(location, base))
    return false;
  const { protocol, hostname, port, pathname, search } = new URL(location, base);
  if (protocol !== 'https:' && (protocol !== 'http:' || from.secure)) return false;

  const becomesGet = status === 303 ? outgoing.method !== 'HEAD' : status < 303 && outgoing.method === 'POST';
  if (!becomesGet && outgoing.body?.replayable === false) return false;
  if (becomesGet) {
    outgoing.method = 'GET';
    outgoing.body = undefined;
    outgoing.headers.removeWhere((key) => key.startsWith('content-'));
  }
  const to = serviceHost(protocol === 'https:', hostname, port === '' ? undefined : Number(port));
  const isElsewhere = to.origin.toLowerCase() !== from.origin.toLowerCase();
  outgoing.headers.removeWhere((key) => (isElsewhere ? !FOR_ANY_HOST.test(key) : key === 'authorization'));
  outgoing.host = to;
  outgoing.target = pathname + search;
  return true;
}
