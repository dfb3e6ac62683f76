import type { Call } from '../context.ts';
import { GRANTS } from './token.ts';

export function discovery(call: Call): Response {
  const { site, catalog, keys, settings } = call.env;
  const { endpoints } = settings;
  const base = site.origin + site.path;
  const at = (name: string, isOn: boolean): string | undefined => (isOn ? `${base}/connect/${name}` : undefined);
  const scopes = [...catalog.scopes.values()].filter(({ ShowInDiscoveryDocument }) => ShowInDiscoveryDocument);
  const askers = [
    ...scopes,
    ...[...catalog.apis.values()].filter(({ ShowInDiscoveryDocument }) => ShowInDiscoveryDocument),
  ];
  return call.json({
    issuer: site.issuer,
    jwks_uri: `${base}/.well-known/openid-configuration/jwks`,
    authorization_endpoint: at('authorize', endpoints.EnableAuthorizeEndpoint),
    token_endpoint: at('token', endpoints.EnableTokenEndpoint),
    userinfo_endpoint: at('userinfo', endpoints.EnableUserInfoEndpoint),
    end_session_endpoint: at('endsession', endpoints.EnableEndSessionEndpoint),
    check_session_iframe: at('checksession', endpoints.EnableCheckSessionEndpoint),
    revocation_endpoint: at('revocation', endpoints.EnableTokenRevocationEndpoint),
    introspection_endpoint: at('introspect', endpoints.EnableIntrospectionEndpoint),
    device_authorization_endpoint: at('deviceauthorization', endpoints.EnableDeviceAuthorizationEndpoint),
    frontchannel_logout_supported: true,
    frontchannel_logout_session_supported: true,
    backchannel_logout_supported: true,
    backchannel_logout_session_supported: true,
    scopes_supported: scopes.map(({ Name }) => Name),
    claims_supported: [...new Set(askers.flatMap(({ UserClaims = [] }) => UserClaims))],
    grant_types_supported: [...GRANTS.keys(), 'implicit'],
    response_types_supported: [
      'code',
      'token',
      'id_token',
      'id_token token',
      'code id_token',
      'code token',
      'code id_token token',
    ],
    response_modes_supported: ['form_post', 'query', 'fragment'],
    token_endpoint_auth_methods_supported: ['client_secret_basic', 'client_secret_post'],
    id_token_signing_alg_values_supported: [keys.algorithm],
    subject_types_supported: ['public'],
    code_challenge_methods_supported: ['plain', 'S256'],
    request_parameter_supported: false,
    request_uri_parameter_supported: false,
  });
}

export function publishedKeys(call: Call): Response {
  return call.json({ keys: call.env.keys.published });
}
