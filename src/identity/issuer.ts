import { allowedHosts } from '../gateway/allowed-hosts.ts';
import { HOST } from '../gateway/client-request.ts';
import type { Exchange } from '../gateway/exchange.ts';
import type { Failure } from '../gateway/failure.ts';
import { onLoopback } from '../policies/authenticate/jwt/rules.ts';
import { invalid, type Payload } from '../policies/authenticate/scheme.ts';
import { quote } from '../text.ts';
import type { IdentitySettings } from './settings/settings.ts';

/** Where one request's caller sees the identity server. */
export interface Site {
  readonly issuer: string;
  readonly origin: string;
  /** Empty at the root. */
  readonly path: string;
}

const LONGEST_HOST = 260;

/** Works out public addresses for each request, and keeps nothing for any host. */
export class Addresses {
  private readonly settings: IdentitySettings;
  private readonly servesHost: (host: string) => boolean;
  private readonly fixedSite: Site | undefined;

  constructor(settings: IdentitySettings) {
    this.settings = settings;
    this.servesHost = allowedHosts(settings.allowedHosts) ?? (() => true);
    const given = settings.publicOrigin === undefined ? undefined : new URL(settings.publicOrigin);
    this.fixedSite = given && this.siteAt(given.origin, given.pathname);
  }

  get fixedIssuer(): string | undefined {
    return this.settings.issuer ?? this.fixedSite?.issuer;
  }

  /** Gives nothing for a host that is not served. */
  siteOf({ request, caller }: Exchange): Site | undefined {
    if (this.fixedSite !== undefined) return this.fixedSite;
    // Where proxies append, only the last entry is vouched for.
    const forwarded = (name: string): string | undefined =>
      caller.isBehindProxy ? request.headers.get(`x-forwarded-${name}`)?.split(',').at(-1)?.trim() : undefined;
    const host = (forwarded('host') ?? request.host).toLowerCase();
    const prefix = forwarded('prefix') ?? '';
    const isSound = host.length <= LONGEST_HOST && HOST.test(host) && /^(\/[\w~-][\w.~-]{0,63}){0,8}\/?$/.test(prefix);
    if (!isSound || !this.servesHost(host)) return undefined;
    // An https issuer on this very host shows that a proxy ends TLS, even if nobody listed that proxy.
    const isSecure =
      (forwarded('proto') ?? request.scheme) === 'https' || `${this.settings.issuer}/`.startsWith(`https://${host}/`);
    return this.siteAt(
      isSecure ? `https://${host.replace(/:443$/, '')}` : `http://${host.replace(/:80$/, '')}`,
      prefix,
    );
  }

  /** Without a fixed issuer, any address at which this server may have been reached is its own. */
  isOwnIssuer(issuer: unknown): boolean {
    if (typeof issuer !== 'string') return false;
    const { fixedIssuer } = this;
    if (fixedIssuer !== undefined) return onLoopback(issuer) === onLoopback(fixedIssuer);
    const [, host, path = ''] = /^https?:\/\/([^/]+)(.*)$/.exec(issuer) ?? [];
    return host !== undefined && this.servesHost(host) && path.endsWith(this.settings.path.toLowerCase());
  }

  private siteAt(origin: string, prefix: string): Site {
    const path = prefix.replace(/\/$/, '') + this.settings.path;
    return { origin, path, issuer: this.settings.issuer ?? (origin + path).toLowerCase() };
  }
}

/** One key signs ID and logout tokens too, and their `aud`, a client's id, may well equal an API's name. */
export function accessTokenFault(payload: Payload, isOwnIssuer: (issuer: unknown) => boolean): Failure | undefined {
  if (typeof payload.client_id !== 'string' || payload.scope === undefined)
    return invalid('the token is not an access token');
  return isOwnIssuer(payload.iss)
    ? undefined
    : invalid(`the token's issuer, ${quote(String(payload.iss))}, is not this server`);
}
