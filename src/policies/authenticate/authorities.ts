import type { GatewayContext } from '../../gateway/policy.ts';
import { identityIn } from '../../identity/identity.ts';
import { Addresses } from '../../identity/issuer.ts';
import { readSchemes } from './schemes.ts';

/** Where a browser signs in for a scheme, if anywhere. `origin` is the gateway's own public address. */
export function authorityOf(gateway: GatewayContext, name: string, origin: string): string | undefined {
  const written = gateway.once(readSchemes).definitions.get(name);
  return written?.Type === 'IdentityServer' ? ownAuthority(gateway, origin) : written?.Authority?.replace(/\/$/, '');
}

export function ownAuthority(gateway: GatewayContext, origin: string): string | undefined {
  const settings = gateway.once(identityIn)?.identity.settings;
  if (settings === undefined) return undefined;
  const issuer = new Addresses(settings).fixedIssuer;
  return issuer !== undefined && /^https?:\/\//.test(issuer) && URL.canParse(issuer)
    ? issuer.replace(/\/$/, '')
    : origin + settings.path;
}
