// What HTTP says may be kept, and how a kept reply is served.

import type { Exchange, ServiceRequest } from '../../gateway/exchange.ts';
import { HeaderList, tokensIn } from '../../gateway/header-list.ts';
import type { Reply } from '../../gateway/reply.ts';
import { replyOf } from '../../gateway/reply.ts';
import type { StoredReply } from './store.ts';

/** The request headers that the reply depends on. Gives nothing if it must not be kept. */
export function varyOf({ status, headers, failure }: Reply, { request, caller }: Exchange): string[] | undefined {
  if (failure !== undefined || status < 200 || status > 299 || status === 206) return undefined;
  if (headers.has('set-cookie') || /^(text\/event-stream|application\/grpc)/i.test(headers.get('content-type') ?? ''))
    return undefined;
  const control = headers.get('cache-control') ?? '';
  const isAnonymous =
    caller.credential === undefined && !request.headers.has('authorization') && !request.headers.has('cookie');
  if (/\bno-store\b/i.test(control) || (isAnonymous && /\bprivate\b/i.test(control))) return undefined;

  const names = tokensIn(headers.get('vary') ?? '').filter(Boolean);
  // Services often compress without saying that they vary.
  if (headers.has('content-encoding')) names.push('accept-encoding');
  return names.includes('*') ? undefined : [...new Set(names)].sort();
}

/** The service's own `Age`, in milliseconds. */
export function ageOf({ headers }: Reply): number {
  return Number(/^\d{1,10}$/.exec(headers.get('age') ?? '')?.[0] ?? 0) * 1000;
}

export function replyFrom({ status, reason, lines, body, length, bornAt }: StoredReply, now: number): Reply {
  const headers = new HeaderList([...lines]);
  headers.set('Age', String(Math.max(0, Math.floor((now - bornAt) / 1000))), 'age');
  return { status, reason, headers, body, length, failure: undefined };
}

export interface Conditions {
  readonly tags: string | undefined;
  readonly since: string | undefined;
}

/** Takes them off the request: the service must send the whole reply, or there is nothing to keep. */
export function takeConditions({ method, headers }: ServiceRequest): Conditions | undefined {
  const [tags, since] = [headers.get('if-none-match'), headers.get('if-modified-since')];
  if (method === 'POST' || (tags === undefined && since === undefined)) return undefined;
  headers.remove('if-none-match');
  headers.remove('if-modified-since');
  return { tags, since };
}

const ENTITY_TAG = /"[^"]*"|[^\s,"]+/g;

/** True if the caller has this reply already. */
export function isUnchanged({ status, headers, failure }: Reply, { tags, since }: Conditions): boolean {
  if (status !== 200 || failure !== undefined) return false;
  if (tags === undefined) return Date.parse(headers.get('last-modified') ?? '') <= Date.parse(since ?? '');
  const opaque = (text = ''): string[] => text.replaceAll('W/"', '"').match(ENTITY_TAG) ?? [];
  return tags === '*' || opaque(tags).includes(opaque(headers.get('etag'))[0] as string);
}

export function notModified({ headers }: Reply): Reply {
  headers.removeWhere((key) => key.startsWith('content-') && !/^content-(location|security-policy)/.test(key));
  return replyOf(304, headers);
}
