import type { Call, Visit } from '../context.ts';
import { type KnownScope, OFFLINE_ACCESS } from '../settings/catalog.ts';
import type { Client } from '../settings/client-options.ts';
import { type Kind, NEVER } from '../stores/grants.ts';
import type { Permission } from '../tokens/id-tokens.ts';
import { csrfToken } from './csrf.ts';

/** What a client asks of a user. */
export type Asking = Pick<Permission, 'client' | 'user' | 'scopes'>;

export const CONSENT: Kind<readonly string[]> = { name: 'consent' };
const ORDER = ['identity', 'api', 'offline'];

const handleOf = ({ user, client }: Asking): string => JSON.stringify([user.id, client.ClientId]);
const isRequired = ({ Name, Required }: KnownScope): boolean => Required || Name === 'openid';

export function nameOfClient({ ClientName, ClientId }: Client): string {
  return ClientName ?? ClientId;
}

/** As in IdentityServer4, offline access is asked about every time. */
export async function needsConsent({ grants }: Visit, asking: Asking): Promise<boolean> {
  const { client, scopes } = asking;
  if (!client.RequireConsent) return false;
  if (!client.AllowRememberConsent || scopes.includes(OFFLINE_ACCESS)) return true;
  const remembered = (await grants.find(CONSENT, handleOf(asking)))?.data ?? [];
  return !scopes.every((scope) => remembered.includes(scope));
}

/** The scopes that the form allows, of those that were asked for. None means no. */
export function scopesAllowedBy({ form, catalog }: Visit, asked: readonly string[]): string[] {
  if (form.get('decision') !== 'allow') return [];
  const ticked = form.getAll('scope');
  return catalog
    .scopesNamed(asked)
    .filter((scope) => isRequired(scope) || ticked.includes(scope.Name))
    .map(({ Name }) => Name);
}

/** An answer replaces the last one, so that an app keeps nothing that the user has just unticked. */
export async function recordConsent({ grants, form, clock }: Visit, allowed: Asking): Promise<void> {
  const { client, user, scopes } = allowed;
  await grants.take(CONSENT, handleOf(allowed));
  if (scopes.length === 0 || !client.AllowRememberConsent || !form.has('remember')) return;
  const expiresAt = client.ConsentLifetime === undefined ? NEVER : clock.now() + client.ConsentLifetime * 1000;
  await grants.add(CONSENT, handleOf(allowed), {
    clientId: client.ClientId,
    subject: user.id,
    data: scopes,
    expiresAt,
  });
}

/** `userCode` is set where a device asks. */
export function consentPage(call: Call, { client, user, scopes }: Asking, action: string, userCode?: string): Response {
  const rank = ({ kind, Name }: KnownScope): number => (Name === 'openid' ? -1 : ORDER.indexOf(kind));
  return call.env.pages.render(call, 'Consent', {
    title: `Allow ${nameOfClient(client)}?`,
    action,
    csrf: csrfToken(call),
    client: nameOfClient(client),
    clientDescription: client.Description,
    clientUri: client.ClientUri,
    username: user.username,
    userCode: userCode?.replace(/\d{3}(?!$)/g, '$& '),
    mayRemember: client.AllowRememberConsent && userCode === undefined,
    scopes: call.env.catalog
      .scopesNamed(scopes)
      .sort((a, b) => rank(a) - rank(b))
      .map((scope) => ({
        value: scope.Name,
        label: scope.DisplayName ?? scope.Name,
        description: scope.Description ?? '',
        isRequired: isRequired(scope),
        isSensitive: scope.Emphasize,
      })),
  });
}
