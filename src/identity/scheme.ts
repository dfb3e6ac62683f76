import { Claims } from '../gateway/claims.ts';
import type { GatewayContext } from '../gateway/policy.ts';
import { checkTokenRules } from '../policies/authenticate/bearer-checks.ts';
import { bearerSettings, rulesOf, schemeOver } from '../policies/authenticate/bearer-scheme.ts';
import { audienceFault } from '../policies/authenticate/jwt/rules.ts';
import { type JwtRules, JwtVerifier, type KeySource } from '../policies/authenticate/jwt/verifier.ts';
import { ISSUED_LIFETIME, invalid, type Payload, type Scheme, type Verdict } from '../policies/authenticate/scheme.ts';
import { validationOptions, type WrittenScheme } from '../policies/authenticate/scheme-options.ts';
import { redisSettingsIn } from '../storage/redis.ts';
import { messageOf, quote } from '../text.ts';
import { hooksOf } from './hooks.ts';
import { type Identity, identityIn } from './identity.ts';
import { Addresses, accessTokenFault } from './issuer.ts';

const OWN_KEYS = ['Type', 'TokenHeader', 'Audience', 'ApiName', 'SupportedTokens', 'TokenValidationParameters'];
const NO_CHECKERS = {
  verifier: undefined,
  resolver: undefined,
  fetchesKeys: false,
  ownIssuer: () => undefined,
  issue: undefined,
};

/** Checks the tokens of the identity server in this process, with no network. */
export function identityScheme(written: WrittenScheme, gateway: GatewayContext): Scheme {
  const { report, resources, clock, log } = gateway;
  const settings = bearerSettings(written, gateway);
  const given = rulesOf(settings);
  checkTokenRules(settings, given, report);
  for (const key of Object.keys(written) as (keyof WrittenScheme)[]) {
    if (OWN_KEYS.includes(key) || key in validationOptions) continue;
    report.warn(
      'SETTING_INACTIVE',
      report.at(written, key),
      `${key} has no effect in a scheme of the type IdentityServer.`,
    );
  }

  const identity = gateway.once(identityIn)?.identity;
  if (identity === undefined) {
    const remedy = 'Add an IdentityServer section; or, for a server elsewhere, give its Authority in place of Type.';
    report.error('SCHEME_INVALID', report.at(written, 'Type'), 'No identity server runs in this process.', remedy);
    return schemeOver(settings, given, clock, NO_CHECKERS);
  }
  warnOfUnknownAudience(given.audiences, identity, written, gateway);

  const addresses = new Addresses(identity.settings);
  const isAccepted = (issuer: unknown): boolean =>
    given.issuers === undefined || given.issuers.includes(issuer as string) || addresses.isOwnIssuer(issuer);
  const rules: JwtRules = {
    ...given,
    issuers: undefined,
    alsoRefuses: (payload) => accessTokenFault(payload, isAccepted),
  };
  const keys: KeySource = {
    get current() {
      return identity.server.keys.current;
    },
    refresh: () => identity.server.keys.refresh(),
  };

  // Nothing is cached, so a revocation counts at once.
  async function lookUp(handle: string): Promise<Verdict> {
    try {
      const payload = await (identity as Identity).server.readReferenceToken(handle);
      if (payload === undefined) return invalid('the reference token is unknown, expired or revoked');
      return audienceFault(payload, rules) ?? Claims.from(payload);
    } catch (error) {
      log.trouble({ cause: messageOf(error) }, 'A reference token could not be looked up');
      return { code: 'AUTHORITY_UNAVAILABLE', cause: messageOf(error) };
    }
  }

  function issue(claims: Payload): Promise<string> {
    const { settings: own, server } = identity as Identity;
    const iat = Math.floor(clock.now() / 1000);
    const iss = addresses.fixedIssuer ?? `http://localhost${own.path.toLowerCase()}`;
    const payload = { iss, aud: rules.audiences?.[0], sub: 'margay-token', client_id: 'margay-token', scope: [] };
    return server.keys.sign({ ...payload, iat, exp: iat + ISSUED_LIFETIME, ...claims }, own.tokens.AccessTokenJwtType);
  }

  const verifier = resources.keep(
    ['jwt', identity.settings, gateway.once(redisSettingsIn), hooksOf(gateway).identity, given],
    () => new JwtVerifier(keys, rules, clock),
  );
  return schemeOver(settings, rules, clock, {
    verifier: settings.SupportedTokens === 'Reference' ? undefined : verifier,
    resolver: settings.SupportedTokens === 'Jwt' ? undefined : { verify: lookUp },
    fetchesKeys: true,
    ownIssuer: () => undefined,
    issue,
  });
}

function warnOfUnknownAudience(
  audiences: readonly string[] | undefined,
  { settings }: Identity,
  written: WrittenScheme,
  { report }: GatewayContext,
): void {
  const [first] = audiences ?? [];
  if (first === undefined || settings.tokens.EmitStaticAudienceClaim) return;
  if (settings.entries.apis.some(({ Name }) => audiences?.includes(Name))) return;
  const cause = `No file has an ApiResource called ${quote(first)}, so no token has that audience unless the database does.`;
  report.warn(
    'VALUE_DOUBTFUL',
    report.at(written, 'Audience'),
    cause,
    "The audience is the resource's Name, not a scope.",
  );
}
