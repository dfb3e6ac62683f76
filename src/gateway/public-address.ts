import { text } from '../config/options/scalars.ts';
import type { Exchange } from './exchange.ts';
import type { GatewayContext } from './policy.ts';

/** Where the caller reached the gateway, with no final slash. It is for that caller's eyes, never for a decision. */
export function publicAddress({ request, outgoing, caller }: Exchange, baseUrl: string): string {
  // Once TrustedProxies is set, what another peer said is gone from `outgoing`.
  const said = (name: string): string | undefined =>
    request.headers.has(name) ? outgoing.headers.get(name)?.split(',')[0]?.trim() : undefined;
  const [scheme, host, prefix] = ['proto', 'host', 'prefix'].map((part) => said(`x-forwarded-${part}`));
  const base = URL.canParse(baseUrl) ? new URL(baseUrl) : undefined;
  // Many files keep a BaseUrl from a developer's machine, so it counts only where the request agrees, or hides its host.
  const isHidden =
    host === undefined &&
    request.headers.has('x-forwarded-for') &&
    !caller.isBehindProxy &&
    !/^(localhost|127\.)/.test(base?.hostname ?? '');
  if (base !== undefined && prefix === undefined && (isHidden || base.host === (host ?? request.host).toLowerCase()))
    return `${scheme === 'https' ? 'https:' : base.protocol}//${base.host}${base.pathname.replace(/\/$/, '')}`;
  const address = `${scheme ?? request.scheme}://${host ?? request.host}${prefix?.replace(/\/$/, '') ?? ''}`;
  return /^https?:\/\/[\w.:[\]-]+(\/[\w.~-]+)*$/.test(address) ? address : `${request.scheme}://localhost`;
}

export const baseUrlOptions = {
  BaseUrl: text(
    "The gateway's public address, for `{BaseUrl}` in header transforms. Unset, it is `http://localhost:5000`.",
  ),
};

export function configuredAddress(gateway: GatewayContext, otherwise = ''): string {
  return gateway.global(baseUrlOptions).BaseUrl ?? gateway.sections(baseUrlOptions).BaseUrl ?? otherwise;
}
