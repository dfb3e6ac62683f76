import type { Exchange } from './exchange.ts';
import { HeaderList } from './header-list.ts';
import type { Reply } from './reply.ts';
import { refuse, replyOf } from './reply.ts';

/** A reply of the gateway's own. `more` is names and values in turn. */
export function ownReply(content: string | Buffer, type: string, more: readonly string[] = []): Reply {
  const body = typeof content === 'string' ? Buffer.from(content) : content;
  const headers = new HeaderList(['Content-Type', type, 'X-Content-Type-Options', 'nosniff', ...more]);
  if (!headers.has('cache-control')) headers.add('Cache-Control', 'no-store');
  return replyOf(200, headers, body);
}

/** Gives the refusal of any method but `GET` and `HEAD`. */
export function onlyRead({ request: { method } }: Exchange): Reply | undefined {
  if (method === 'GET' || method === 'HEAD') return undefined;
  return refuse('ROUTE_NOT_FOUND', 'this path takes only GET and HEAD');
}

export function redirectTo(location: string, more: readonly string[] = []): Reply {
  return { ...ownReply('', 'text/plain', ['Location', location, ...more]), status: 303 };
}
