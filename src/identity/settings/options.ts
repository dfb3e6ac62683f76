import { anything, list, section } from '../../config/options/containers.ts';
import { flag, InvalidValue, integerIn, oneOf, scalar, text, timeSpan, url } from '../../config/options/scalars.ts';
import { quote } from '../../text.ts';
import { accountSections } from './account-options.ts';
import { claimValues } from './claim-values.ts';
import { clientSection } from './client-options.ts';
import { providerSection } from './providers.ts';
import { apiResourceSection, apiScopeSection, identityResourceSection } from './resource-options.ts';
import { permissionSection, roleSection } from './role-options.ts';

const DAY = 86_400;

const basePath = scalar('path', { type: 'string' }, (written) => {
  const path = `/${written.trim()}`.replace(/^\/+/, '/').replace(/\/$/, '');
  if (/^(\/[\w~-][\w.~-]*){0,16}$/.test(path) && path.length <= 256) return path;
  throw new InvalidValue(`${quote(written)} is not a plain path.`, 'Write it as "/auth".');
});

const colour = scalar('colour', { type: 'string' }, (written) => {
  if (/^#[0-9a-f]{6}$/i.test(written.trim())) return written.trim();
  throw new InvalidValue(`${quote(written)} is not a colour.`, 'Write it as "#0f766e".');
});

export const catalogOptions = {
  Clients: list(clientSection),
  ApiResources: list(apiResourceSection),
  ApiScopes: list(apiScopeSection),
  IdentityResources: list(identityResourceSection),
  Roles: list(roleSection),
  Permissions: list(permissionSection),
  IdentityProviders: list(providerSection),
};

export const userOptions = {
  SubjectId: text("The user's `sub`. Required."),
  Username: text('Matched in any letter case. Required.'),
  Password: text('In plain text.'),
  PasswordHash: text("In place of `Password`: an argon2 hash, or one of ASP.NET Identity's."),
  IsActive: flag('An inactive user cannot sign in or refresh.', { default: true }),
  RequireTwoFactor: flag('They must use a second factor.', { default: false }),
  Roles: list(text('Each becomes a `role` claim.')),
  Claims: claimValues("The user's claims."),
};

export const hashedClaimOptions = {
  Type: text('The claim. Required.'),
  Secret: text('The key of the hash. Required.'),
};

export const keyFileOptions = {
  Path: text(
    "A PEM or PFX file, or IdentityServer4's `tempkey.jwk` or `tempkey.rsa`. PEM text may stand here too. Required.",
  ),
  Password: text('For an encrypted file.'),
  KeyId: text(
    "The `kid` of its tokens. Unset, it is the file's own, or what IdentityServer4 makes from a certificate.",
  ),
  Algorithm: oneOf(
    'RS256',
    'RS384',
    'RS512',
    'PS256',
    'PS384',
    'PS512',
    'ES256',
    'ES384',
    'ES512',
  )('Unset, it is RS256 for an RSA key, and follows the curve for an EC key.'),
};

export const keyManagementOptions = {
  RotationInterval: timeSpan('How long each key signs.', { default: 90 * DAY }),
  PropagationTime: timeSpan('How long a new key is published before it signs.', { default: 14 * DAY }),
  RetentionDuration: timeSpan("How long an old key stays published; at least as long as any client's tokens last.", {
    default: 14 * DAY,
  }),
  EncryptionKeys: list(
    text(
      'Secrets that encrypt the private keys, authenticator keys and secrets of providers in the database. The first encrypts; the others only decrypt, while you change over.',
    ),
  ),
};

export const sessionOptions = {
  CookieLifetime: timeSpan('How long a sign-in lasts.', { default: 36_000 }),
  CookieSlidingExpiration: flag('Each sign-in at an app starts that time anew.', { default: false }),
  RememberMeLifetime: timeSpan('The same for "Keep me signed in". 0 takes the choice off the page.', {
    default: 30 * DAY,
  }),
};

export const lockoutOptions = {
  MaxFailedAccessAttempts: integerIn(1)('Wrong passwords in a row that lock a username.', { default: 5 }),
  DefaultLockoutTimeSpan: timeSpan('How long they are counted, and how long the lock lasts.', { default: 300 }),
  MaxFailedAttemptsPerAddress: integerIn(1)('Failed sign-ins in a minute from one address, or one IPv6 /64.', {
    default: 100,
  }),
};

export const templateOptions = {
  Layout: text('The frame around every page.'),
  SignIn: text('The sign-in form.'),
  Consent: text('The consent form, for apps and for devices.'),
  Device: text("The form for a device's code."),
  DeviceDone: text('The end of that flow.'),
  SignOut: text('The question before signing out.'),
  SignedOut: text('The page after it.'),
  Form: text('Every other form and notice: registering, resetting a password, second factors, linking.'),
  Account: text('The account page.'),
  Error: text('Any error.'),
};

export const pageOptions = {
  Name: text('The name on every page.', { default: 'Margay' }),
  Logo: text('The path of an SVG, PNG, JPEG or WebP file.'),
  AccentColor: colour('The colour of buttons.', { default: '#0f766e' }),
  DarkAccentColor: colour('The same in dark mode. Unset, it follows `AccentColor`.'),
  Stylesheet: text('The path of a CSS file, which is added after the built-in one.'),
  Templates: section('Paths of Mustache templates that replace the built-in ones.', templateOptions),
};

const served = (name: string) => flag(`Whether \`${name}\` answers.`, { default: true });

export const endpointOptions = {
  EnableDiscoveryEndpoint: served('/.well-known/openid-configuration'),
  EnableAuthorizeEndpoint: served('/connect/authorize'),
  EnableTokenEndpoint: served('/connect/token'),
  EnableUserInfoEndpoint: served('/connect/userinfo'),
  EnableIntrospectionEndpoint: served('/connect/introspect'),
  EnableTokenRevocationEndpoint: served('/connect/revocation'),
  EnableEndSessionEndpoint: served('/connect/endsession'),
  EnableCheckSessionEndpoint: served('/connect/checksession'),
  EnableDeviceAuthorizationEndpoint: served('/connect/deviceauthorization'),
  EnableJwtRequestUri: flag('Request objects by reference.', { inactive: 'request objects are not supported' }),
};

const unsupported = (doc: string, inactive: string) => anything(doc, { inactive });

export const serverOptions = {
  Enabled: flag('`false` turns the server off. `true` alone runs it from the database.', { default: true }),
  IssuerUri: text("The `iss` of every token. Unset, it follows each request's host."),
  Path: basePath('Where it answers, such as `/auth`. Unset means the root.'),
  PublicOrigin: url('The address at which callers reach this process, with the path that a proxy takes off, if any.'),
  ...catalogOptions,
  Users: list(section('Users, beside those in the database.', userOptions)),
  HashedClaims: list(
    section("Users' claims that are issued only as the hex of their HMAC-SHA256.", hashedClaimOptions),
  ),
  AccessTokenJwtType: text("The `typ` in an access token's header. Empty leaves it out.", {
    default: 'at+jwt',
    keepsBlank: true,
  }),
  EmitStaticAudienceClaim: flag('Add `{issuer}/resources` to `aud`.', {
    default: false,
    formerly: ['EmitLegacyResourceAudienceClaim'],
  }),
  EmitScopesAsSpaceDelimitedStringInJwt: flag('`scope` is one string, not an array.', { default: false }),
  SigningCredential: section('A key of your own that signs, in place of the automatic ones.', keyFileOptions),
  ValidationKeys: list(section('Keys that are published and accepted, and do not sign.', keyFileOptions)),
  KeyManagement: section('The automatic signing keys.', keyManagementOptions),
  Authentication: section('The sign-in session.', sessionOptions),
  Lockout: section('Limits on guessing, for the sign-in page and the password grant alike.', lockoutOptions),
  ...accountSections,
  Pages: section('How the pages look.', pageOptions),
  Endpoints: section('Turns endpoints off.', endpointOptions),
  UserInteraction: unsupported('The addresses of pages written in C#.', 'the pages are built in; see Pages'),
  Discovery: unsupported('What the discovery document shows.', 'it always shows everything but hidden scopes'),
  InputLengthRestrictions: unsupported('Limits on parameters.', 'the limits are fixed'),
  DeviceFlow: unsupported('The form of user codes.', 'a code has nine digits, and the interval is 5 s'),
  MutualTls: unsupported('Client certificates.', 'mutual TLS is not supported'),
  Events: unsupported('Which events are raised.', 'security events always go to the audit log'),
  Caching: unsupported('How long stores are cached.', 'changes in the database apply within a second'),
  Cors: unsupported('The CORS policy.', "it follows the clients' AllowedCorsOrigins"),
  Csp: unsupported('The content security policy.', 'the pages always have a strict one'),
};

export const identitySections = {
  IdentityServer: section('The built-in OAuth 2 and OpenID Connect server.', serverOptions, { sharedWithHost: true }),
  SSOConfig: section('A home-made section from tutorials. Its entries join those of `IdentityServer`.', catalogOptions),
};

export type EntryKind = keyof typeof catalogOptions;

export const nameKeyOf = (kind: EntryKind): string => (kind === 'Clients' ? 'ClientId' : 'Name');
