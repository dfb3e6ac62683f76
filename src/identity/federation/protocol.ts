import type { Visit } from '../context.ts';
import type { Provider } from '../settings/providers.ts';

/** One trip to a provider and back. */
export interface Trip {
  readonly state: string;
  /** Known only to this browser and us: the PKCE verifier, the nonce and a SAML request's id come from it. */
  readonly secret: string;
  readonly returnAddress: string;
  /** The provider must ask the user again. */
  readonly isFresh: boolean;
}

/** Who a provider says that the user is. */
export interface Outsider {
  readonly key: string;
  readonly label: string;
  readonly email: string | undefined;
  readonly isEmailVerified: boolean;
  readonly usedTwoFactors: boolean;
  readonly claims: Readonly<Record<string, unknown>>;
}

export interface Protocol {
  addressFor(trip: Trip): Promise<string>;
  /** Throws unless the answer is sound, and belongs to this trip. */
  read(trip: Trip, answer: URLSearchParams): Promise<Outsider>;
}

const KEPT_FOR = 3_600_000;
const protocols = new WeakMap<Provider, { readonly made: Promise<Protocol>; readonly until: number }>();

/** Each protocol's code loads with its first use, and a provider's metadata is kept for an hour. */
export function protocolOf(visit: Visit, provider: Provider): Promise<Protocol> {
  const known = protocols.get(provider);
  if (known !== undefined && visit.clock.now() < known.until) return known.made;
  const made =
    provider.Type === 'Saml'
      ? import('../saml/consumer.ts').then(({ samlProtocol }) => samlProtocol(visit, provider))
      : import('./oauth.ts').then(({ oauthProtocol }) => oauthProtocol(visit, provider));
  protocols.set(provider, { made, until: visit.clock.now() + KEPT_FOR });
  made.catch(() => protocols.delete(provider));
  return made;
}

/** The first of these claims that is a piece of text or a number. */
export function textClaim(claims: Readonly<Record<string, unknown>>, ...names: string[]): string | undefined {
  const values = names.map((name) => (Object.hasOwn(claims, name) ? [claims[name]].flat() : []));
  const found = values.find(
    ([value, ...more]) =>
      more.length === 0 && (typeof value === 'number' || (typeof value === 'string' && value !== '')),
  );
  return found && String(found[0]);
}

export function publicBase({ settings, site }: Visit): string {
  return settings.address ?? site.origin + site.path;
}

export function returnAddressOf(visit: Visit, { Name }: Provider): string {
  return `${publicBase(visit)}/connect/signin-${Name.toLowerCase()}`;
}
