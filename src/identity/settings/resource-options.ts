import { anything, list, orShort, section } from '../../config/options/containers.ts';
import type { Resolved } from '../../config/options/option.ts';
import { flag, InvalidValue, scalar, TEXT_SCHEMA, text } from '../../config/options/scalars.ts';
import { quote } from '../../text.ts';
import { secrets } from './secrets.ts';

export const scopeName = scalar('scope', TEXT_SCHEMA, (written) => {
  if (/^[^\s"\\\p{Control}]+$/u.test(written.trim())) return written.trim();
  throw new InvalidValue(
    `${quote(written)} is not the name of one scope.`,
    'Write each on its own, as in ["openid", "orders"].',
  );
});

const commonOptions = {
  DisplayName: text('What the consent page calls it.'),
  Description: text('Shown under that name.'),
  Enabled: flag('A disabled entry is treated as unknown.', { default: true }),
  UserClaims: list(text("The user's claims that come with it.")),
  ShowInDiscoveryDocument: flag('The discovery document lists it.', { default: true }),
  Properties: anything('Free data.', { inactive: 'only C# read it' }),
};

export const scopeOptions = {
  Name: scopeName('What clients ask for. Required.'),
  ...commonOptions,
  Required: flag('The user cannot leave it out of a consent.', { default: false }),
  Emphasize: flag('The consent page marks it as sensitive.', { default: false }),
};

export const apiScopeSection = section('Scopes of APIs. One that a resource names needs no entry here.', scopeOptions);

export const identityResourceSection = section(
  'Scopes whose claims go to userinfo and ID tokens. `openid`, `profile`, `email`, `address` and `phone` exist unless redefined.',
  scopeOptions,
);

export const apiResourceOptions = {
  Name: text('The audience of its tokens, and its id at the introspection endpoint. Required.'),
  ...commonOptions,
  Scopes: list(
    orShort(
      scopeName(''),
      section(
        'Its scopes: names, or whole objects as in version 3. With none, it has one of its own name.',
        scopeOptions,
      ),
    ),
  ),
  ApiSecrets: secrets('Its secrets for introspection: plain text, or an object with a hash.'),
  AllowedAccessTokenSigningAlgorithms: list(text('Algorithms for its tokens.'), {
    inactive: 'one key signs all tokens',
  }),
};

export const apiResourceSection = section('The APIs that tokens are made for.', apiResourceOptions);

export type Scope = Resolved<typeof scopeOptions> & { readonly Name: string };

export type ApiResource = Omit<Resolved<typeof apiResourceOptions>, 'Scopes'> & {
  readonly Name: string;
  readonly Scopes: readonly Scope[];
};
