import { list } from '../../config/options/containers.ts';
import type { Exchange } from '../../gateway/exchange.ts';
import type { Policy } from '../../gateway/policy.ts';
import type { Step } from '../../gateway/step.ts';
import { AddressSet, addressRange, parseAddress } from '../ip-rules/addresses.ts';

const globalOptions = {
  TrustedProxies: list(
    addressRange(
      "Proxies in front of the gateway. Behind them the caller is the last `X-Forwarded-For` entry that is not one of them; any other peer's forwarding headers are replaced.",
    ),
    { protects: true },
  ),
};

const FORWARDING_HEADER = /^(x[-_]forwarded[-_].*|forwarded|x[-_]real[-_]ip|x[-_](original|rewrite)[-_]url)$/;

/** Works out who the caller is, and tells the service. */
export const forwarding: Policy = {
  name: 'forwarding',
  globalOptions,
  coversOwnPaths: true,
  screens: true,
  prepare(gateway) {
    const { TrustedProxies } = gateway.global(globalOptions);
    const trusted = TrustedProxies && new AddressSet(TrustedProxies);
    const step: Step = {
      run(exchange, next) {
        if (trusted !== undefined) applyTrust(exchange, trusted);
        const { peer, scheme, host } = exchange.request;
        const { headers } = exchange.outgoing;
        const earlier = headers.get('x-forwarded-for');
        if (peer !== '') headers.set('X-Forwarded-For', earlier ? `${earlier}, ${peer}` : peer, 'x-forwarded-for');
        if (!headers.has('x-forwarded-proto')) headers.add('X-Forwarded-Proto', scheme, 'x-forwarded-proto');
        if (!headers.has('x-forwarded-host') && host !== '') headers.add('X-Forwarded-Host', host, 'x-forwarded-host');
        exchange.note?.(`The caller's address is ${exchange.caller.address ?? 'not known'}.`);
        return next(exchange);
      },
      describe: () => 'Adds the X-Forwarded headers.',
    };
    return () => step;
  },
};

function applyTrust({ request, caller, outgoing }: Exchange, trusted: AddressSet): void {
  const peer = parseAddress(request.peer);
  if (peer === undefined || !trusted.has(peer)) {
    outgoing.headers.removeWhere((key) => FORWARDING_HEADER.test(key));
    return;
  }
  caller.isBehindProxy = true;
  // Each proxy appends, so only the entries at the end are vouched for.
  const entries = request.headers.get('x-forwarded-for')?.split(',') ?? [];
  for (const entry of entries.reverse()) {
    const text = entry.trim().replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2');
    const address = parseAddress(text);
    caller.address = address === undefined ? undefined : text.replace(/^::ffff:(?=\d+\.)/i, '');
    if (address === undefined || !trusted.has(address)) return;
  }
}
