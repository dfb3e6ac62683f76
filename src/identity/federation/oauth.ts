import * as client from 'openid-client';
import { MFA } from '../../gateway/claims.ts';
import { parseKeepingDigits } from '../../json.ts';
import { quoteAll } from '../../text.ts';
import { fetchText } from '../../transport/fetch-text.ts';
import { configureProvider, discoverProvider, PROVIDER_TIMEOUT, providerFault } from '../../transport/openid-client.ts';
import type { Services } from '../context.ts';
import type { Provider } from '../settings/providers.ts';
import { digestOf } from '../stores/grants.ts';
import type { Outsider, Protocol, Trip } from './protocol.ts';
import { textClaim } from './protocol.ts';

type Profile = Record<string, unknown>;

/** OpenID Connect, and plain OAuth 2 with an endpoint that describes the user. */
export async function oauthProtocol({ vault }: Services, provider: Provider): Promise<Protocol> {
  const isOpenId = provider.Type === 'OpenIdConnect';
  const { AuthorizationEndpoint = '', TokenEndpoint = '', ClientSecret } = provider;
  const registration = {
    clientId: provider.ClientId as string,
    secret: ClientSecret && (await vault.open(ClientSecret)),
    httpsOnly: provider.RequireHttpsMetadata,
  };
  const configuration = isOpenId
    ? await discoverProvider(provider.Authority as string, provider.MetadataAddress, registration)
    : configureProvider(
        { issuer: AuthorizationEndpoint, authorization_endpoint: AuthorizationEndpoint, token_endpoint: TokenEndpoint },
        registration,
      );
  const scopes = isOpenId ? new Set(['openid', ...(provider.Scopes ?? ['profile', 'email'])]) : (provider.Scopes ?? []);
  const nonceOf = ({ secret }: Trip): string => digestOf(`nonce ${secret}`);

  return {
    addressFor: async (trip) =>
      client.buildAuthorizationUrl(configuration, {
        redirect_uri: trip.returnAddress,
        scope: [...scopes].join(' '),
        state: trip.state,
        code_challenge: digestOf(trip.secret),
        code_challenge_method: 'S256',
        ...(isOpenId && { nonce: nonceOf(trip), ...(trip.isFresh && { prompt: 'login' }) }),
      }).href,

    async read(trip, answer) {
      // Plain OAuth 2 has no issuer to compare. Each provider has a return address of its own, which tells them apart.
      if (!isOpenId) answer.delete('iss');
      const checks = {
        expectedState: trip.state,
        pkceCodeVerifier: trip.secret,
        ...(isOpenId && { expectedNonce: nonceOf(trip) }),
      };
      try {
        const tokens = await client.authorizationCodeGrant(
          configuration,
          new URL(`${trip.returnAddress}?${answer}`),
          checks,
        );
        if (!isOpenId) return outsiderIn(provider, await profileAt(provider, tokens.access_token));
        const signed = tokens.claims() as client.IDToken;
        const asked =
          configuration.serverMetadata().userinfo_endpoint === undefined
            ? {}
            : await client.fetchUserInfo(configuration, tokens.access_token, signed.sub);
        // An address and its `email_verified` must come from one source.
        return outsiderIn(provider, {
          ...asked,
          ...('email' in signed && 'email' in asked && signed.email !== asked.email && { email_verified: false }),
          ...signed,
        });
      } catch (error) {
        throw new Error(providerFault(error));
      }
    },
  };
}

async function profileAt(
  { Type, UserInformationEndpoint = '', RequireHttpsMetadata }: Provider,
  token: string,
): Promise<Profile> {
  const headers = { Authorization: `Bearer ${token}`, 'User-Agent': 'Margay' };
  const read = async (address: string): Promise<unknown> =>
    parseKeepingDigits(
      await fetchText(address, { headers, httpsOnly: RequireHttpsMetadata, timeout: PROVIDER_TIMEOUT }),
    );
  const profile = (await read(UserInformationEndpoint)) as Profile;
  if (Type !== 'GitHub') return profile;
  // The profile shows only a public address, and not whether it is verified. Without the scope for the list, it is not.
  const addresses = (await read(`${UserInformationEndpoint}/emails`).catch(() => [])) as Profile[];
  const primary = addresses.find((address) => address.primary === true);
  return { ...profile, email: primary?.email ?? profile.email, email_verified: primary?.verified === true };
}

function outsiderIn({ SubjectClaim, Type }: Provider, claims: Profile): Outsider {
  const names = SubjectClaim === undefined ? (Type === 'OpenIdConnect' ? ['sub'] : ['id', 'sub']) : [SubjectClaim];
  const key = textClaim(claims, ...names);
  if (key === undefined) throw new Error(`it gave no ${quoteAll(names, 'or')}; set SubjectClaim`);
  return {
    key,
    claims,
    label: textClaim(claims, 'email', 'login', 'preferred_username', 'name') ?? key,
    email: textClaim(claims, 'email'),
    isEmailVerified: String(claims.email_verified) === 'true',
    usedTwoFactors: [claims.amr].flat().includes(MFA),
  };
}
