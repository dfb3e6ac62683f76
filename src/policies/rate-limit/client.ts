import { claimType } from '../../gateway/claims.ts';
import type { Caller, Exchange } from '../../gateway/exchange.ts';
import type { HeaderList } from '../../gateway/header-list.ts';
import { networkOf } from '../ip-rules/addresses.ts';
import type { Rule } from './rule.ts';

/** Who a request is counted against. */
export interface CountedClient {
  /** What `ClientWhitelist` and `ClientLimits` may name. */
  readonly id: string | undefined;
  /** Ids of different kinds never share one, so a header cannot drain an address's quota. */
  readonly key: string;
}

const CLIENT_ID = claimType('client_id');

/** A caller who cannot be named in the rule's way is counted by address. */
export function clientFor({ countBy, options }: Rule): (exchange: Exchange) => CountedClient {
  if (countBy === 'Address') return ({ caller }) => ({ id: caller.address, key: addressKey(caller) });
  const idOf = idFor(countBy, options);
  return (exchange) => {
    const id = idOf(exchange);
    if (id) return { id, key: `id ${id}` };
    const { caller } = exchange;
    const isKey = countBy === 'ApiKey' && caller.credential !== undefined;
    return { id: undefined, key: isKey ? `key ${caller.credential}` : addressKey(caller) };
  };
}

export function addressKey({ address }: Caller): string {
  return `address ${address?.includes(':') === false ? address : networkOf(address)}`;
}

function idFor(
  countBy: Rule['countBy'],
  { ClientIdHeader, ClientIdClaim }: Rule['options'],
): (exchange: Exchange) => string | undefined {
  if (countBy === 'Header') {
    const key = ClientIdHeader?.toLowerCase();
    const read = (headers: HeaderList): string | undefined =>
      key === undefined ? headers.get('oc-client') || headers.get('clientid') : headers.get(key);
    return ({ outgoing, request }) => read(outgoing.headers) || read(request.headers);
  }
  if (countBy === 'ApiKey') return ({ caller: { claims } }) => claims?.valuesOf(CLIENT_ID)[0] ?? claims?.subject;
  if (ClientIdClaim === undefined) return ({ caller }) => caller.claims?.subject;
  const type = claimType(ClientIdClaim);
  return ({ caller }) => caller.claims?.valuesOf(type).join();
}
