import { anything, list, map, section } from '../../config/options/containers.ts';
import type { Resolved } from '../../config/options/option.ts';
import { enumOf, flag, InvalidValue, integerIn, oneOf, scalar, text, url } from '../../config/options/scalars.ts';
import { quote } from '../../text.ts';
import { claimValues } from './claim-values.ts';
import { scopeName } from './resource-options.ts';
import { secrets } from './secrets.ts';

export const DEVICE_GRANT = 'urn:ietf:params:oauth:grant-type:device_code';

const GRANT_TYPES: ReadonlyMap<string, string> = new Map([
  ['implicit', 'implicit'],
  ['code', 'authorization_code'],
  ['hybrid', 'hybrid'],
  ['clientcredentials', 'client_credentials'],
  ['resourceownerpassword', 'password'],
  ['deviceflow', DEVICE_GRANT],
]);

export const KNOWN_GRANTS: readonly string[] = [...GRANT_TYPES.values()];

/** Gives wire names. One of `GrantTypes`' names may stand for two. */
const grantType = scalar('grant type', { type: 'string' }, (written) => {
  const names = written
    .trim()
    .toLowerCase()
    .replace(/^granttypes?\./, '')
    .split(/and(?=clientcredentials$)/);
  return names.every((name) => GRANT_TYPES.has(name))
    ? names.map((name) => GRANT_TYPES.get(name) as string)
    : [written.trim()];
});

const returnAddress = scalar('URI', { type: 'string' }, (written) => {
  const address = written.trim();
  const isSafe = !/^(javascript|vbscript|data|blob|file|about):|[#*\0- ]/i.test(address);
  if (isSafe && URL.canParse(address) && !/^[\w.]+:\d+(\/|$)/.test(address)) return address;
  throw new InvalidValue(
    `${quote(written)} is not an address that a browser can be sent back to.`,
    'Give it whole, with its scheme, and with no fragment or wildcard.',
  );
});

const origin = scalar('origin', { type: 'string' }, (written) => {
  const address = written.trim().toLowerCase().replace(/\/$/, '');
  if (!/^[a-z][\w+.-]*:\/\/[\w.:[\]-]+$/.test(address) || !URL.canParse(address)) {
    throw new InvalidValue(
      `${quote(written)} is not an origin.`,
      'Write the scheme, host and port alone, as in "https://app.example".',
    );
  }
  return address.startsWith('http') ? new URL(address).origin : address;
});

const seconds = integerIn(1, 2 ** 31 - 1);

export const clientOptions = {
  ClientId: text('Its id. Required.'),
  ClientName: text('What the pages call it.'),
  Description: text('Shown on the consent page.'),
  ClientUri: url('Its home page, linked from the consent page.'),
  Enabled: flag('A disabled client is treated as unknown.', { default: true }),
  ClientSecrets: secrets('Its secrets: plain text, or an object with a hash. Any one is enough.'),
  RequireClientSecret: flag('`false` makes a public client. Client credentials need a secret all the same.', {
    default: true,
  }),
  AllowedGrantTypes: list(
    grantType(
      'Wire names such as `client_credentials`, or one of `GrantTypes` such as `Code` or `HybridAndClientCredentials`.',
    ),
  ),
  AllowedScopes: list(scopeName('The scopes that it may ask for.')),
  AllowOfflineAccess: flag('It may ask for `offline_access`, and so get refresh tokens.', { default: false }),
  AllowAccessTokensViaBrowser: flag('It may use the response types with `token`.', { default: false }),
  RequirePkce: flag('A code needs a challenge.', { default: true }),
  AllowPlainTextPkce: flag('The challenge may be `plain`.', { default: false }),
  RedirectUris: list(
    returnAddress('Where a browser may be sent after sign-in. Each must match whole, in any letter case.'),
  ),
  PostLogoutRedirectUris: list(returnAddress('Where it may be sent after sign-out.')),
  FrontChannelLogoutUri: url('Loaded in a frame at sign-out.'),
  FrontChannelLogoutSessionRequired: flag('That address gets `sid` and `iss`.', { default: true }),
  BackChannelLogoutUri: url('Gets a logout token at sign-out.'),
  BackChannelLogoutSessionRequired: flag('That token has `sid`.', { default: true }),
  AllowedCorsOrigins: list(
    origin('Origins whose scripts may call the discovery, token, userinfo and revocation endpoints.'),
  ),
  RequireConsent: flag('The user is asked before it gets a token.', { default: false }),
  AllowRememberConsent: flag('The user may have the answer remembered.', { default: true }),
  ConsentLifetime: seconds('Seconds for which it is remembered. Unset means until it is changed.'),
  UserSsoLifetime: seconds('Seconds after a sign-in from which this client asks for a new one.'),
  EnableLocalLogin: flag('`false` leaves its users only the outside providers.', {
    default: true,
  }),
  IdentityProviderRestrictions: list(text('The outside providers that it may use. Unset, it is all.')),
  RequireTwoFactor: flag('Its users must use a second factor.', { default: false }),
  AccessTokenType: enumOf('Jwt', 'Reference')('A reference token is a handle, which can be revoked.', {
    default: 'Jwt',
  }),
  AccessTokenLifetime: seconds('In seconds.', { default: 3600 }),
  IdentityTokenLifetime: seconds('In seconds.', { default: 300 }),
  AuthorizationCodeLifetime: seconds('In seconds.', { default: 300 }),
  DeviceCodeLifetime: seconds('In seconds.', { default: 300 }),
  RefreshTokenUsage: enumOf('ReUse', 'OneTimeOnly')('Whether each refresh gives a new handle.', {
    default: 'OneTimeOnly',
  }),
  RefreshTokenExpiration: enumOf('Sliding', 'Absolute')('Whether use extends its life.', { default: 'Absolute' }),
  AbsoluteRefreshTokenLifetime: integerIn(0, 2 ** 31 - 1)(
    'Seconds from the first one. With `Sliding`, 0 means no limit.',
    { default: 2_592_000 },
  ),
  SlidingRefreshTokenLifetime: seconds('Seconds from its last use.', { default: 1_296_000 }),
  UpdateAccessTokenClaimsOnRefresh: flag(
    "A refresh reads the user's claims again, in place of repeating the first ones.",
    { default: false },
  ),
  AlwaysIncludeUserClaimsInIdToken: flag('The ID token has the identity claims even beside an access token.', {
    default: false,
  }),
  IncludeJwtId: flag('Access tokens have a `jti`.', { default: true }),
  Claims: claimValues('Claims of the client itself.'),
  ClientClaimsPrefix: text('Put before their names. It may be empty.', { default: 'client_', keepsBlank: true }),
  AlwaysSendClientClaims: flag("Users' tokens have them too.", { default: false }),
  ProtocolType: oneOf(
    'oidc',
    'saml2p',
  )('With `saml2p` it is a SAML app: `ClientId` is its entity id, and `RedirectUris` take its assertions.'),
  SamlNameId: oneOf(
    'Subject',
    'Email',
    'Username',
  )("What a SAML app gets as the user's NameID. Unset, it is the subject."),
  SamlAttributes: map(
    text('Claims that a SAML app gets beside those of its scopes, or under another name: each with its attribute.'),
  ),
  UserCodeType: oneOf('Numeric')('Read for compatibility: a user code has nine digits.'),
  RequireRequestObject: flag('It must sign its requests.', {
    inactive: "request objects are not supported, so all this client's sign-ins are refused",
  }),
  LogoUri: text('Its logo.', { inactive: 'the pages load nothing from elsewhere' }),

  AllowedIdentityTokenSigningAlgorithms: list(text('Algorithms for its ID tokens.'), {
    inactive: 'one key signs all tokens',
  }),
  PairWiseSubjectSalt: text('A salt for pairwise subjects.', { inactive: 'it has none in IdentityServer4 either' }),
  Properties: anything('Free data.', { inactive: 'only C# read it' }),
};

export const clientSection = section('The apps that may ask for tokens.', clientOptions);

export type Client = Resolved<typeof clientOptions> & { readonly ClientId: string; readonly grants: readonly string[] };

/** As in IdentityServer4, letter case does not count; but only that of ASCII, so no look-alike host can match. */
export function isRegistered(address: string, registered: readonly string[] = []): boolean {
  const fold = (text: string): string => text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
  return registered.some((candidate) => fold(candidate) === fold(address));
}
