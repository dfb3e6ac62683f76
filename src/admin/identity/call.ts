import type { Services } from '../../identity/context.ts';
import { identityIn } from '../../identity/identity.ts';
import type { Author } from '../../identity/management/refusal.ts';
import type { Paging } from '../../identity/stores/paging.ts';
import { parseObjectKeepingDigits } from '../../json.ts';
import type { Payload } from '../../policies/authenticate/scheme.ts';
import type { AdminCall } from '../operation.ts';
import { AdminError, wholeNumber } from '../operation.ts';

const LARGEST_PAGE = 500;
const LARGEST_BODY = 256 * 1024;

export const PAGING = {
  search: 'Only those that hold this text, in any letter case.',
  offset: 'How many to skip.',
  limit: `At most so many: 50 unless given, and up to ${LARGEST_PAGE}.`,
};

export function servicesOf({ gateway }: AdminCall): Services {
  const configured = gateway.current.context.once(identityIn);
  if (configured === undefined) throw new AdminError(404, 'No identity server runs in this process.');
  return configured.identity.server.services;
}

export function pagingOf({ query }: AdminCall): Paging {
  return {
    search: filterOf(query, 'search') ?? '',
    offset: wholeNumber(query.get('offset'), 'offset', 0),
    limit: Math.min(wholeNumber(query.get('limit'), 'limit', 50), LARGEST_PAGE),
  };
}

export function filterOf(query: URLSearchParams, name: string): string | undefined {
  const value = query.get(name) || undefined;
  if (value !== undefined && (value.length > 256 || value.includes('\0')))
    throw new AdminError(400, `${name} is over 256 characters, or holds a NUL.`);
  return value;
}

export async function objectIn({ body }: AdminCall): Promise<Payload> {
  const text = (await body(LARGEST_BODY)) || '{}';
  const given = parseObjectKeepingDigits(text);
  if (given === undefined) throw new AdminError(400, 'The body must be a JSON object.');
  return given;
}

export function authorOf({ actor, exchange }: AdminCall): Author {
  return { actor, address: exchange.caller.address };
}
