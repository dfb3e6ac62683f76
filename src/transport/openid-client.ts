// Sets up `openid-client` for an outside provider. Import it only where it is needed: the library is slow to load.

import * as client from 'openid-client';
import { messageOf, quote } from '../text.ts';
import { discoveryAddress, fetchAnswer, fetchText } from './fetch-text.ts';

export interface Registration {
  readonly clientId: string;
  readonly secret: string | undefined;
  readonly httpsOnly: boolean;
}

export const PROVIDER_TIMEOUT = 10_000;

export async function discoverProvider(
  authority: string,
  metadataAddress: string | undefined,
  registration: Registration,
): Promise<client.Configuration> {
  const issuer = authority.replace(/\/$/, '');
  const address = metadataAddress ?? discoveryAddress(issuer);
  const metadata: client.ServerMetadata = JSON.parse(
    await fetchText(address, { httpsOnly: registration.httpsOnly, timeout: PROVIDER_TIMEOUT }),
  );
  if (String(metadata.issuer).replace(/\/$/, '').toLowerCase() !== issuer.toLowerCase())
    throw new Error(`its issuer is ${quote(String(metadata.issuer))}, which is not the Authority`);
  const configuration = configureProvider(metadata, registration);
  client.enableNonRepudiationChecks(configuration);
  return configuration;
}

export function configureProvider(
  metadata: client.ServerMetadata,
  { clientId, secret, httpsOnly }: Registration,
): client.Configuration {
  const takesPost = metadata.token_endpoint_auth_methods_supported?.includes('client_secret_post') ?? true;
  const proof =
    secret === undefined ? client.None() : (takesPost ? client.ClientSecretPost : client.ClientSecretBasic)(secret);
  const configuration = new client.Configuration(metadata, clientId, undefined, proof);
  configuration[client.customFetch] = boundedFetch;
  if (!httpsOnly) client.allowInsecureRequests(configuration);
  return configuration;
}

/** The library's own would read an answer of any size. */
const boundedFetch: client.CustomFetch = async (url, { method, headers, body }) => {
  const answer = await fetchAnswer(url, {
    method,
    headers,
    body: body ? String(body) : undefined,
    timeout: PROVIDER_TIMEOUT,
  });
  return new Response(answer.body || null, {
    status: answer.status,
    headers: { 'content-type': answer.headers['content-type'] ?? '' },
  });
};

/** The library's message, with the OAuth error or the network's that lies beneath it. */
export function providerFault(error: unknown): string {
  const { error: code, cause } = error as { error?: unknown; cause?: unknown };
  const reason = typeof code === 'string' ? code : cause instanceof Error ? messageOf(cause) : undefined;
  return reason === undefined ? messageOf(error) : `${messageOf(error)}: ${reason}`;
}
