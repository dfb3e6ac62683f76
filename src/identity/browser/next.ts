import type { Visit } from '../context.ts';
import type { Client } from '../settings/client-options.ts';
import { pathTo } from './pages.ts';

/** Where to go after signing in. It can only be one of our own pages, so this is no open redirect. */
export interface Next {
  readonly page: string;
  readonly query: URLSearchParams;
}

const NEXT =
  /^(authorize|device|saml|account|link|password|email|confirm-email|recovery-codes|add-(?:authenticator|phone|passkey))(?:\?(.*))?$/s;

export function nextOf({ query, settings }: Visit): Next {
  const [, page = settings.accounts.EnableAccountPage ? 'account' : 'logout', rest] =
    NEXT.exec(query.get('next') ?? '') ?? [];
  return { page, query: new URLSearchParams(rest) };
}

export function nextPath(visit: Visit): string {
  const { page, query } = nextOf(visit);
  return pathTo(visit, page, query);
}

/** Another step on the way to the same end. */
export function stepTo(visit: Visit, page: string, more: Record<string, string> = {}): string {
  const next = visit.query.get('next');
  return pathTo(visit, page, { ...(next !== null && { next }), ...more });
}

/** The app that the user is on the way to. */
export function clientOfNext(visit: Visit): Client | undefined {
  const { page, query } = nextOf(visit);
  return page === 'authorize' || page === 'saml' ? visit.catalog.clients.get(query.get('client_id') ?? '') : undefined;
}
