import type { Clock } from '../../clock.ts';
import { type Resolved, resolve } from '../../config/options/option.ts';
import { Claims } from '../../gateway/claims.ts';
import type { GatewayContext } from '../../gateway/policy.ts';
import { discoveryAddress } from '../../transport/fetch-text.ts';
import { Authority, type AuthoritySettings } from './authority.ts';
import { checkBearerSettings } from './bearer-checks.ts';
import { type IntrospectionSettings, Introspector } from './introspection.ts';
import { audienceFault, issuerFault, lifetimeFault } from './jwt/rules.ts';
import { hmacOf, type SigningKey } from './jwt/signing-key.ts';
import { claimsOf, readToken } from './jwt/token.ts';
import { type JwtRules, JwtVerifier } from './jwt/verifier.ts';
import { ISSUED_LIFETIME, invalid, type Payload, type Scheme, tokenIn, type Verdict } from './scheme.ts';
import { schemeOptions, type WrittenScheme } from './scheme-options.ts';
import { writtenKeys } from './written-keys.ts';

export type BearerSettings = Resolved<typeof schemeOptions>;

/** What a bearer scheme checks tokens with. */
export interface Checkers {
  readonly verifier: JwtVerifier | undefined;
  /** For reference tokens. */
  readonly resolver: { verify(token: string): Verdict | Promise<Verdict> } | undefined;
  /** The keys are not in the settings, so `explain` cannot check a signature. */
  readonly fetchesKeys: boolean;
  /** The issuer that the source of the keys is expected to name. */
  ownIssuer(payload: Payload): string | undefined;
  readonly issue: Scheme['issue'];
}

export function bearerSettings(written: WrittenScheme, { report }: GatewayContext): BearerSettings {
  return resolve(schemeOptions, [written, written.TokenValidationParameters], report);
}

/** JWTs, reference tokens, or both, checked by an authority or by keys in the settings. */
export function bearerScheme(written: WrittenScheme, gateway: GatewayContext): Scheme {
  const { report, resources, clock, log } = gateway;
  const settings = bearerSettings(written, gateway);
  const rules = rulesOf(settings);
  checkBearerSettings(settings, rules, report);

  const keys = writtenKeys(written, gateway);
  const remote = authoritySettings(settings);
  const authority = remote && resources.keep(['authority', remote], () => new Authority(remote, clock, log));
  const keyMaterial = keys.map(({ key }) => key.export({ format: 'jwk' }));
  const checksJwts = settings.SupportedTokens !== 'Reference' && (authority !== undefined || keys.length > 0);
  const verifier = checksJwts
    ? resources.keep(
        ['jwt', remote, keyMaterial, rules],
        () => new JwtVerifier(authority ?? { current: { keys, issuer: undefined } }, rules, clock),
      )
    : undefined;
  const asking = introspectionSettings(settings, rules);
  const resolver =
    asking && resources.keep(['introspection', remote, asking], () => new Introspector(asking, authority, clock, log));

  const bare = settings.Authority?.replace(/\/$/, '');
  const secret = keys.find(({ key }) => key.type === 'secret');
  return schemeOver(settings, rules, clock, {
    verifier,
    resolver,
    fetchesKeys: authority !== undefined,
    ownIssuer: ({ iss }) => (bare !== undefined && iss === `${bare}/` ? `${bare}/` : bare),
    issue: secret && ((claims) => issue(claims, secret, rules, clock.now())),
  });
}

export function schemeOver(settings: BearerSettings, rules: JwtRules, clock: Clock, checkers: Checkers): Scheme {
  const { verifier, resolver, ownIssuer } = checkers;
  const checkerOf = (token: string): Checkers['resolver'] =>
    token.includes('.') ? (verifier ?? resolver) : (resolver ?? verifier);
  const verify = (token: string): Verdict | Promise<Verdict> =>
    checkerOf(token)?.verify(token) ?? invalid('this scheme has no way to check a token');

  const ownHeader = settings.TokenHeader?.toLowerCase();
  return {
    headers: ownHeader === undefined ? ['authorization'] : [ownHeader, 'authorization'],
    challenge: 'Bearer',
    credentialIn: (headers) => tokenIn(headers, ownHeader),
    verify,
    preview(text, note) {
      if (resolver !== undefined && checkerOf(text) === resolver) {
        return {
          code: 'AUTHORITY_UNAVAILABLE',
          cause: 'only the authority can check a reference token; give its claims with --claims',
        };
      }
      if (verifier === undefined || !checkers.fetchesKeys) return verify(text) as Verdict;
      const token = readToken(text);
      if ('code' in token) return token;
      if (token.algorithm.startsWith('HS'))
        return invalid(`the token is signed with ${token.algorithm}, and an authority's keys are never secrets`);
      note('The signature is not checked, and the issuer is taken from the settings: both need the authority.');
      return verifier.contentFault(token, ownIssuer(token.payload)) ?? claimsOf(token.payload, token.payloadText);
    },
    suppose: (payload) =>
      ('iss' in payload ? issuerFault(payload, rules, ownIssuer(payload)) : undefined) ??
      ('aud' in payload ? audienceFault(payload, rules) : undefined) ??
      lifetimeFault(payload, { ...rules, needsExpiry: false }, clock.now()) ??
      Claims.from(payload),
    issue: checkers.issue,
  };
}

export function rulesOf(settings: BearerSettings): JwtRules {
  const given = (...values: (string | undefined)[]): string[] =>
    values.filter((value): value is string => Boolean(value));
  return {
    issuers: settings.ValidateIssuer ? given(settings.ValidIssuer, ...(settings.ValidIssuers ?? [])) : undefined,
    audiences: settings.ValidateAudience
      ? given(settings.Audience, settings.ApiName, settings.ValidAudience, ...(settings.ValidAudiences ?? []))
      : undefined,
    checksLifetime: settings.ValidateLifetime,
    needsExpiry: settings.RequireExpirationTime,
    skew: settings.ClockSkew,
    algorithms: settings.ValidAlgorithms,
    types: settings.ValidTypes,
  };
}

function authoritySettings(settings: BearerSettings): AuthoritySettings | undefined {
  const address = settings.MetadataAddress ?? (settings.Authority && discoveryAddress(settings.Authority));
  if (address === undefined) return undefined;
  return {
    address,
    httpsOnly: settings.RequireHttpsMetadata,
    timeout: settings.BackchannelTimeout * 1000,
    refreshEvery: settings.AutomaticRefreshInterval * 1000,
    leastInterval: settings.RefreshInterval * 1000,
  };
}

function introspectionSettings(settings: BearerSettings, rules: JwtRules): IntrospectionSettings | undefined {
  const id = settings.ClientId ?? settings.ApiName;
  const secret = settings.ClientSecret ?? settings.ApiSecret;
  if (id === undefined || secret === undefined || settings.SupportedTokens === 'Jwt') return undefined;
  return {
    endpoint: settings.IntrospectionEndpoint,
    id,
    secret,
    asksAsApi: settings.ClientId === undefined,
    httpsOnly: settings.RequireHttpsMetadata,
    timeout: settings.BackchannelTimeout * 1000,
    cacheDuration: settings.EnableCaching ? settings.CacheDuration * 1000 : 0,
    rules,
  };
}

function issue(claims: Payload, { key, algorithms }: SigningKey, rules: JwtRules, now: number): string {
  const alg = algorithms.find((name) => rules.algorithms?.includes(name) ?? true) ?? 'HS256';
  const iat = Math.floor(now / 1000);
  const payload = {
    iss: rules.issuers?.[0],
    aud: rules.audiences?.[0],
    sub: 'margay-token',
    iat,
    exp: iat + ISSUED_LIFETIME,
    ...claims,
  };
  const text = [{ alg, typ: rules.types?.[0] ?? 'JWT' }, payload]
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.');
  return `${text}.${hmacOf(text, alg, key).toString('base64url')}`;
}
