import { decodeStrictly } from '../../routing/url-text.ts';
import { quote } from '../../text.ts';
import { parameter, type Visit } from '../context.ts';
import { OAuthError } from '../errors.ts';
import type { Client } from '../settings/client-options.ts';
import type { ApiResource } from '../settings/resource-options.ts';
import { matchesSecret, type Secret } from '../settings/secrets.ts';

interface Credentials {
  readonly id: string;
  /** Each way in which the secret may have been meant. */
  readonly secrets: readonly string[];
}

/** Basic decides where there are both. An `Authorization` header of another kind is ignored. */
function credentialsOf({ exchange, form }: Visit): Credentials {
  const basic = /^basic +([\w+/=-]+)$/i.exec(exchange.request.headers.get('authorization') ?? '')?.[1];
  const [, id, secret = ''] = /^([^:]+):(.*)$/s.exec(Buffer.from(basic ?? '', 'base64').toString()) ?? [];
  if (id === undefined)
    return { id: parameter(form, 'client_id') ?? '', secrets: [parameter(form, 'client_secret') ?? ''] };
  // OAuth asks for both halves to be form-encoded, and many clients do not do it.
  const decoded = (text: string): string => decodeStrictly(text.replaceAll('+', ' ')) ?? text;
  return { id: decoded(id), secrets: [decoded(secret), secret] };
}

function proves({ secrets }: Credentials, known: readonly Secret[] | undefined, { clock }: Visit): boolean {
  return secrets.some((secret) => secret !== '' && matchesSecret(known ?? [], secret, clock.now()));
}

export function authenticateClient(visit: Visit, alwaysNeedsSecret = false): Client {
  const credentials = credentialsOf(visit);
  const client = visit.catalog.clients.get(credentials.id);
  // An unknown id is not logged: it may be a secret in the wrong field.
  if (client === undefined || client.ProtocolType === 'saml2p')
    throw new OAuthError('invalid_client', 'the client is missing, unknown or disabled');
  const isPublic = !client.RequireClientSecret || (client.grants.length === 1 && client.grants[0] === 'implicit');
  if ((isPublic && !alwaysNeedsSecret) || proves(credentials, client.ClientSecrets, visit)) return client;
  throw new OAuthError('invalid_client', `the secret of ${quote(client.ClientId)} is missing, wrong or expired`);
}

export function authenticateApi(visit: Visit): ApiResource | undefined {
  const credentials = credentialsOf(visit);
  const api = visit.catalog.apis.get(credentials.id);
  return api !== undefined && proves(credentials, api.ApiSecrets, visit) ? api : undefined;
}

export function requireGrant(client: Client, ...grants: string[]): void {
  if (grants.some((grant) => client.grants.includes(grant))) return;
  throw new OAuthError('unauthorized_client', `${quote(client.ClientId)} is not allowed the grant ${grants[0]}`);
}
