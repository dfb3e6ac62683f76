import { X509Certificate } from 'node:crypto';
import { list, map, section } from '../../config/options/containers.ts';
import type { Resolved } from '../../config/options/option.ts';
import { flag, InvalidValue, oneOf, scalar, TEXT_SCHEMA, text, url } from '../../config/options/scalars.ts';
import type { Report } from '../../config/report.ts';
import { quote } from '../../text.ts';
import { PROTOCOL_CLAIMS } from './claim-values.ts';

/** The `idp` of a sign-in by password or passkey. */
export const LOCAL = 'local';

const providerName = scalar('name', TEXT_SCHEMA, (written) => {
  if (/^[\w-]{1,64}$/.test(written) && written.toLowerCase() !== LOCAL) return written;
  throw new InvalidValue(
    `${quote(written)} cannot name a provider.`,
    'Use letters, digits, "-" and "_", and not "local".',
  );
});

const certificate = scalar('certificate', TEXT_SCHEMA, (written) => {
  try {
    return new X509Certificate(written.includes('-----') ? written : Buffer.from(written, 'base64')).toString();
  } catch {
    throw new InvalidValue('This is not a certificate.', 'Give its PEM text, or the base64 from the metadata.');
  }
});

export const providerOptions = {
  Name: providerName('Its `idp` claim, and the end of its return address, `/connect/signin-{Name}`. Required.'),
  DisplayName: text('What its button says.'),
  Enabled: flag('Disabling it also ends the sign-ins made through it.', { default: true }),
  Type: oneOf(
    'OpenIdConnect',
    'OAuth2',
    'GitHub',
    'Saml',
  )('`GitHub` is `OAuth2` with its addresses filled in.', {
    default: 'OpenIdConnect',
  }),
  Authority: url('The issuer of an OpenID provider.'),
  MetadataAddress: url('Its discovery document, if that is elsewhere; or the metadata of a SAML provider.'),
  RequireHttpsMetadata: flag('Its addresses must be `https`.', { default: true }),
  ClientId: text('Our client id there.'),
  ClientSecret: text('Its secret.'),
  Scopes: list(text('What to ask for. Unset, an OpenID provider is asked for `openid profile email`.')),
  AuthorizationEndpoint: url('For `OAuth2`.'),
  TokenEndpoint: url('For `OAuth2`.'),
  UserInformationEndpoint: url('For `OAuth2`: it gives the user as JSON.'),
  EntityId: text("A SAML provider's name, without `MetadataAddress`."),
  SignOnUrl: url('Where it takes requests by redirect, likewise.'),
  Certificates: list(certificate('The certificates that it signs with, likewise: PEM text or base64.')),
  SubjectClaim: text('The claim that names a user there for good. Unset, it is `sub`, `id` or the NameID.'),
  ClaimMappings: map(
    text('Our claims, each with the name of its source there. They last while the user is signed in through it.'),
  ),
  AutoProvision: flag('A new identity gets an account. Unset, it follows `Accounts.AllowRegistration`.'),
  DefaultRoles: list(text('The roles of such an account.')),
  TrustEmail: flag('Its addresses count as confirmed, even where it does not say so.', { default: false }),
  TrustTwoFactor: flag('When it reports a second factor, we ask for none.', { default: false }),
};

export const providerSection = section('Outside providers that users may sign in through.', providerOptions);

export type Provider = Resolved<typeof providerOptions> & { readonly Name: string };

type Key = keyof typeof providerOptions;

const GITHUB = {
  AuthorizationEndpoint: 'https://github.com/login/oauth/authorize',
  TokenEndpoint: 'https://github.com/login/oauth/access_token',
  UserInformationEndpoint: 'https://api.github.com/user',
  Scopes: ['read:user', 'user:email'],
};
const OF_CLIENT: readonly Key[] = ['ClientId', 'ClientSecret', 'Scopes'];
const OF_OAUTH: readonly Key[] = ['AuthorizationEndpoint', 'TokenEndpoint', 'UserInformationEndpoint'];
const OF_SAML: readonly Key[] = ['EntityId', 'SignOnUrl', 'Certificates'];
const OF_SOME: readonly Key[] = ['Authority', 'MetadataAddress', ...OF_CLIENT, ...OF_OAUTH, ...OF_SAML];

function keysOf({ Type, MetadataAddress }: Provider): { needed: readonly Key[]; read: readonly Key[] } {
  if (Type === 'OpenIdConnect')
    return { needed: ['Authority', 'ClientId'], read: ['Authority', 'MetadataAddress', ...OF_CLIENT] };
  if (Type !== 'Saml') return { needed: ['ClientId', ...OF_OAUTH], read: [...OF_CLIENT, ...OF_OAUTH] };
  return MetadataAddress === undefined ? { needed: OF_SAML, read: OF_SAML } : { needed: [], read: ['MetadataAddress'] };
}

export function toProvider(provider: Provider, report: Report): Provider {
  const { Name, Type } = provider;
  if (Type === 'GitHub')
    for (const [key, value] of Object.entries(GITHUB))
      Object.assign(provider, { [key]: provider[key as Key] ?? value });
  const { needed, read } = keysOf(provider);
  for (const key of OF_SOME) {
    const value = provider[key];
    if (value === undefined) {
      if (needed.includes(key) && !report.refused(provider, key))
        report.error('KEY_MISSING', report.at(provider), `The provider ${quote(Name)} has no ${key}.`);
    } else if (!read.includes(key)) {
      report.warn(
        'SETTING_INACTIVE',
        report.at(provider, key),
        `${key} has no effect in this provider of the type ${Type}.`,
      );
    } else if (
      provider.RequireHttpsMetadata &&
      key !== 'EntityId' &&
      !OF_CLIENT.includes(key) &&
      /^http:/i.test(String(value))
    ) {
      const remedy = 'On a private network, add "RequireHttpsMetadata": false.';
      report.error('VALUE_INVALID', report.at(provider, key), `${key} is not https.`, remedy);
    }
  }
  for (const type of Object.keys(provider.ClaimMappings ?? {}).filter((name) => PROTOCOL_CLAIMS.has(name)))
    report.warn('SETTING_INACTIVE', report.at(provider, 'ClaimMappings'), `The claim ${quote(type)} is the server's.`);
  return provider;
}

export function nameOfProvider({ DisplayName, Name }: Provider): string {
  return DisplayName ?? Name;
}
