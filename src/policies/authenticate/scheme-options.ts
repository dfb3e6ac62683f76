import { anything, list, map, section } from '../../config/options/containers.ts';
import type { Option, Values } from '../../config/options/option.ts';
import { flag, InvalidValue, integerIn, oneOf, scalar, text, timeSpan, url } from '../../config/options/scalars.ts';
import { member } from '../../config/source/tree.ts';
import { hostName } from '../../services/written-host.ts';
import { quote } from '../../text.ts';
import { cookieOptions } from '../browser-session/options.ts';
import { headerName } from '../headers/names.ts';
import { ALGORITHM_NAMES } from './jwt/signing-key.ts';

/** Plain text, or `{ "Value": hash }` as IdentityServer4 stores it. */
function secretOrHash(doc: string): Option<{ readonly text: string; readonly isHash: boolean }> {
  const plain = text(doc);
  return {
    doc,
    type: 'text or hash',
    schema: {
      anyOf: [plain.schema, { type: 'object', properties: { Value: { type: 'string' } }, required: ['Value'] }],
    },
    read(node, reading) {
      const hash = node.kind === 'object' && node.members.size === 1 ? member(node, 'Value') : undefined;
      const value = plain.read(hash ?? node, reading);
      return value === undefined ? undefined : { text: value, isHash: hash !== undefined };
    },
  };
}

export const apiKeyOptions = {
  Name: text("Who holds the key. It becomes the caller's `client_id`."),
  Secret: secretOrHash('The key itself, or `{ "Value": … }` with the base64 of its SHA-256 or SHA-512.'),
  Claims: anything("The caller's claims, such as `scope` and `role`."),
};

export const validationOptions = {
  ValidAudience: text('The same as `Audience`.'),
  ValidAudiences: list(text("The token's `aud` must hold one of these.")),
  ValidateAudience: flag('`false` accepts any audience.', { default: true }),
  ValidIssuer: text('One accepted `iss`.'),
  ValidIssuers: list(text("The accepted values of `iss`, beside the one in the authority's discovery document.")),
  ValidateIssuer: flag('`false` accepts any issuer.', { default: true }),
  ClockSkew: timeSpan('The slack on `exp` and `nbf`.', { default: 300 }),
  ValidateLifetime: flag('`false` accepts expired tokens.', { default: true }),
  RequireExpirationTime: flag('`false` accepts a token without `exp`.', { default: true }),
  ValidAlgorithms: list(oneOf(...ALGORITHM_NAMES)('Narrows the algorithms that the key allows.'), { protects: true }),
  ValidTypes: list(text("The accepted values of the header's `typ`, such as `at+jwt`."), { protects: true }),
  ValidateIssuerSigningKey: flag('Read for compatibility: the signature is always checked.'),
  RequireSignedTokens: flag('Read for compatibility: the signature is always checked.'),
  NameClaimType: text('From .NET.', { inactive: 'rules name each claim themselves' }),
  RoleClaimType: text('From .NET.', { inactive: 'rules name each claim themselves' }),
};

const thumbprint = scalar('thumbprint', { type: 'string' }, (written) => {
  const digits = written.replace(/[\s:]/g, '').toUpperCase();
  if (/^([\dA-F]{40}|[\dA-F]{64})$/.test(digits)) return digits;
  throw new InvalidValue(`${quote(written)} is not the hex of a SHA-1 or SHA-256 hash.`);
});

export const schemeOptions = {
  Type: oneOf(
    'JwtBearer',
    'ApiKey',
    'IdentityServer',
    'ClientCertificate',
    'Cookie',
  )(
    'Usually left out: a scheme with `ApiKeys` is `ApiKey`, one with a `CertificateAuthority` is `ClientCertificate`, and any other `JwtBearer`. `IdentityServer` takes the tokens of the identity server in this process. `Cookie` signs browsers in at `Authority`.',
  ),
  TokenHeader: headerName(
    'The header that holds the credential. A token is looked for in `Authorization` if this header is absent. API keys default to `X-Api-Key`.',
  ),
  Authority: url('An OpenID provider. Its keys and issuer come from its discovery document.'),
  MetadataAddress: url('Where that document is, if not under `Authority`.'),
  RequireHttpsMetadata: flag('Refuse to fetch keys or check tokens over plain HTTP.', { default: true }),
  AutomaticRefreshInterval: timeSpan('How often the keys are fetched again.', { default: 3600 }),
  RefreshInterval: timeSpan('The least time between two fetches that a token with an unknown key causes.', {
    default: 10,
  }),
  BackchannelTimeout: timeSpan('How long the authority may take to answer.', { default: 10 }),
  Secret: text('A shared secret for HS256, HS384 or HS512. Its UTF-8 bytes are the key.'),
  PublicKey: text('An RSA, EC or Ed25519 public key: PEM text, or the path of a file.'),
  Certificate: text('A certificate whose key signs the tokens: PEM text, or the path of a PEM or DER file.'),
  Audience: text("The token's `aud` must hold this."),
  ...validationOptions,
  TokenValidationParameters: section(
    'The keys from `ValidAudience` on may also stand in here, as in .NET.',
    validationOptions,
  ),
  MapInboundClaims: flag('Read for compatibility: a claim always matches under both its names.'),
  SaveToken: flag('Read for compatibility: the token is always passed to the service.'),
  ApiName: text('The API resource: the audience of JWTs, and the id with which reference tokens are introspected.'),
  ApiSecret: text("The API resource's secret. It turns introspection on."),
  ClientId: text("A `Cookie` scheme's client; or the id for introspection, where that is not the API's name."),
  ClientSecret: text('Its secret.'),
  IntrospectionEndpoint: url("Where to introspect, in place of the authority's own endpoint."),
  SupportedTokens: oneOf(
    'Both',
    'Jwt',
    'Reference',
  )('With `Both`, a token with a dot is checked as a JWT and any other is introspected.', { default: 'Both' }),
  EnableCaching: flag('Keep the results of introspection. A revoked token then works until its result expires.', {
    default: false,
  }),
  CacheDuration: timeSpan("How long a result is kept, and never past the token's `exp`.", { default: 600 }),
  ...cookieOptions,
  ApiKeys: list(section('The keys of an `ApiKey` scheme.', apiKeyOptions)),
  CertificateAuthority: text('The authorities whose client certificates are accepted: a PEM or DER file, or PEM text.'),
  RevokedThumbprints: list(
    thumbprint('Client certificates, or their issuers below that authority, that are refused.'),
    { protects: true },
  ),
};

export type WrittenScheme = Values<typeof schemeOptions>;

const port = integerIn(1, 65_535);

const identityServerConfig = section(
  'A home-made section that describes an IdentityServer4 on plain HTTP.',
  {
    IP: hostName("The server's host.", { formerly: ['ServerIP'] }),
    Port: port('Its port.', { formerly: ['ServerPort'] }),
    IdentityScheme: text('The name of the scheme that `ResourceName` makes.'),
    ResourceName: text(
      'The audience of one scheme, which also serves the one key that routes use and nothing defines.',
    ),
    Resources: list(
      section('One scheme for each entry.', { Key: text("The scheme's name."), Name: text('Its audience.') }),
    ),
  },
  { formerly: ['IdentityServerOptions'], sharedWithHost: true },
);

const audienceSection = section(
  'A home-made section that describes a shared secret. It serves the one key that routes use and nothing defines.',
  {
    Secret: schemeOptions.Secret,
    Iss: text('The accepted issuer.'),
    Aud: text('The accepted audience.'),
    ClockSkew: schemeOptions.ClockSkew,
    TokenHeader: schemeOptions.TokenHeader,
  },
  { sharedWithHost: true },
);

export const schemeSections = {
  Authentication: section('How credentials are checked: what `AddAuthentication` did in C#.', {
    DefaultScheme: text('The scheme for a route that asks for scopes or claims and names none.'),
    Schemes: map(section('The schemes, by the names that routes use.', schemeOptions)),
  }),
  IdentityServerConfig: identityServerConfig,
  Audience: audienceSection,
};
