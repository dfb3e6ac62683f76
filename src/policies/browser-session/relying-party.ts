import { createLocalJWKSet, jwtVerify } from 'jose';
import * as client from 'openid-client';
import type { Clock } from '../../clock.ts';
import { digestOf } from '../../identity/stores/grants.ts';
import { parseObjectKeepingDigits } from '../../json.ts';
import { fetchText } from '../../transport/fetch-text.ts';
import { discoverProvider, PROVIDER_TIMEOUT } from '../../transport/openid-client.ts';
import type { Payload } from '../authenticate/scheme.ts';
import type { SessionSettings } from './options.ts';

export interface Tokens {
  readonly accessToken: string;
  readonly refreshToken: string | undefined;
  readonly idToken: string | undefined;
  readonly claims: Payload;
  readonly issuedAt: number;
  readonly expiresAt: number;
}

/** What one sign-in must prove when the browser comes back. */
export interface SignInProofs {
  readonly state: string;
  readonly nonce: string;
  readonly verifier: string;
}

type Granted = client.TokenEndpointResponse & client.TokenEndpointResponseHelpers;

const METADATA_KEPT = 3_600_000;
const KEYS_KEPT = 10_000;
const USUAL_TOKEN_SECONDS = 300;
const LOGOUT_EVENT = 'http://schemas.openid.net/event/backchannel-logout';
const OF_SIGN_IN = ['sub', 'sid', 'amr', 'acr', 'auth_time', 'idp'];
const OF_ONE_TOKEN = ['nonce', 'at_hash', 'c_hash', 's_hash', 'jti', 'iat', 'nbf', 'exp', 'scp'];

/** The gateway as a client of an OpenID provider. */
export class RelyingParty {
  private readonly settings: SessionSettings;
  private readonly clock: Clock;
  private readonly configuration: () => Promise<client.Configuration>;
  private readonly keys: () => Promise<ReturnType<typeof createLocalJWKSet>>;

  constructor(settings: SessionSettings, clock: Clock) {
    const { authority, metadataAddress, registration } = settings;
    this.settings = settings;
    this.clock = clock;
    this.configuration = this.keptFor(METADATA_KEPT, () => discoverProvider(authority, metadataAddress, registration));
    this.keys = this.keptFor(KEYS_KEPT, async () => {
      const { jwks_uri = '' } = (await this.configuration()).serverMetadata();
      return createLocalJWKSet(
        JSON.parse(await fetchText(jwks_uri, { httpsOnly: registration.httpsOnly, timeout: PROVIDER_TIMEOUT })),
      );
    });
  }

  async signInAddress(
    redirect_uri: string,
    { state, nonce, verifier }: SignInProofs,
    hints: Record<string, string>,
  ): Promise<string> {
    return client.buildAuthorizationUrl(await this.configuration(), {
      ...hints,
      redirect_uri,
      state,
      nonce,
      scope: this.settings.scopes.join(' '),
      code_challenge: digestOf(verifier),
      code_challenge_method: 'S256',
    }).href;
  }

  async redeem(answer: URL, { state, nonce, verifier }: SignInProofs): Promise<Tokens> {
    const checks = { expectedState: state, expectedNonce: nonce, pkceCodeVerifier: verifier };
    return this.tokensIn(await client.authorizationCodeGrant(await this.configuration(), answer, checks), undefined);
  }

  /** Gives nothing if the provider has ended the grant, and throws if it cannot say. */
  async refresh(earlier: Tokens): Promise<Tokens | undefined> {
    const granted = await client
      .refreshTokenGrant(await this.configuration(), earlier.refreshToken as string)
      .catch((error) => {
        if (error.error !== 'invalid_grant') throw error;
      });
    if (!granted || (granted.claims()?.sub ?? earlier.claims.sub) !== earlier.claims.sub) return undefined;
    return this.tokensIn(granted, earlier);
  }

  async revoke({ refreshToken }: Tokens): Promise<void> {
    const configuration = await this.configuration();
    if (refreshToken !== undefined && configuration.serverMetadata().revocation_endpoint !== undefined)
      await client.tokenRevocation(configuration, refreshToken, { token_type_hint: 'refresh_token' });
  }

  async signOutAddress({ idToken }: Tokens, post_logout_redirect_uri: string): Promise<string | undefined> {
    const configuration = await this.configuration();
    if (configuration.serverMetadata().end_session_endpoint === undefined) return undefined;
    return client.buildEndSessionUrl(configuration, {
      post_logout_redirect_uri,
      ...(idToken && { id_token_hint: idToken }),
    }).href;
  }

  /** Whom a logout token of OpenID Back-Channel Logout signs out. Throws if it is not genuine. */
  async readLogoutToken(token: string): Promise<{ sub: string | undefined; sid: string | undefined }> {
    const { issuer } = (await this.configuration()).serverMetadata();
    const { payload } = await jwtVerify<{ sid?: string; events?: Payload }>(token, await this.keys(), {
      issuer,
      audience: this.settings.registration.clientId,
      maxTokenAge: 300,
      clockTolerance: 60,
      currentDate: new Date(this.clock.now()),
    });
    const { sub, sid, events, nonce } = payload;
    if (!events?.[LOGOUT_EVENT] || nonce !== undefined || typeof (sub ?? sid) !== 'string')
      throw new Error('it is not a logout token');
    return { sub, sid };
  }

  private async tokensIn(granted: Granted, earlier: Tokens | undefined): Promise<Tokens> {
    const { access_token: accessToken, expires_in = USUAL_TOKEN_SECONDS } = granted;
    if (!/^[\x21-\x7e]+$/.test(accessToken)) throw new Error('its access token cannot stand in a header');
    const signInIn = (claims: Payload = {}): Payload =>
      Object.fromEntries(Object.entries(claims).filter(([type]) => OF_SIGN_IN.includes(type)));
    const signed = granted.claims();
    const signIn = { ...signInIn(signed), ...signInIn(earlier?.claims) };
    // The access token came straight from the provider, which is what vouches for it here.
    const carried = parseObjectKeepingDigits(Buffer.from(accessToken.split('.')[1] ?? '', 'base64url').toString());
    const configuration = await this.configuration();
    // A token made for an API may be refused there, and a refresh token is spent by now.
    const asked = await client.fetchUserInfo(configuration, accessToken, String(signIn.sub)).catch(() => ({}));
    const scope = granted.scope ?? earlier?.claims.scope ?? this.settings.scopes.join(' ');
    const claims = Object.entries({ ...signed, ...asked, aud: undefined, ...carried, ...signIn, scope });
    const issuedAt = this.clock.now();
    return {
      accessToken,
      refreshToken: granted.refresh_token ?? earlier?.refreshToken,
      idToken: granted.id_token ?? earlier?.idToken,
      claims: Object.fromEntries(claims.filter(([type]) => !OF_ONE_TOKEN.includes(type))),
      issuedAt,
      expiresAt: issuedAt + expires_in * 1000,
    };
  }

  private keptFor<Value>(milliseconds: number, fetch: () => Promise<Value>): () => Promise<Value> {
    let kept: { value: Promise<Value>; until: number } | undefined;
    return () => {
      if (kept === undefined || this.clock.now() >= kept.until) {
        kept = { value: fetch(), until: this.clock.now() + milliseconds };
        kept.value.catch(() => {
          kept = undefined;
        });
      }
      return kept.value;
    };
  }
}
