import { hash } from 'node:crypto';
import type { Payload } from '../../policies/authenticate/scheme.ts';
import type { Services } from '../context.ts';
import { OAuthError } from '../errors.ts';
import type { Client } from '../settings/client-options.ts';
import { digestOf, type Grant, type Kind, NEVER, newHandle } from '../stores/grants.ts';
import { REFERENCE_TOKEN } from './access-tokens.ts';
import type { SignIn } from './claims.ts';

/**
 * A refresh token and all its successors are one record, so that rotating is one conditional update, and ending the
 * family one delete. A handle is the family's part, its own part, and a checksum that tells a typo from a replay.
 */
export interface Family {
  readonly signIn: SignIn;
  readonly scopes: readonly string[];
  /** The user's claims in the first access token. */
  readonly claims: Payload;
  /** Those of them that a plugin's grant gave. */
  readonly added?: Payload | undefined;
  readonly deadline: number;
  /** The hash of the one handle that is valid. */
  readonly current: string;
  /** The hashes of those that were used within the grace time. */
  readonly spent: readonly { readonly digest: string; readonly at: number }[];
}

export const FAMILY: Kind<Family> = { name: 'refresh-token' };
const PART = 28;
/** A client that repeats a refresh within this time has raced itself. Later, the token is taken to be stolen. */
const GRACE_TIME = 30_000;
const MOST_SPENT = 50;

const checksumOf = (parts: string): string => hash('sha256', parts, 'hex').slice(0, 8).toUpperCase();

function handleIn(family: string): string {
  const parts = family.slice(0, PART) + newHandle().slice(0, PART);
  return parts + checksumOf(parts);
}

export async function issueRefreshToken(
  { grants, clock }: Services,
  client: Client,
  data: Pick<Family, 'signIn' | 'scopes' | 'claims' | 'added'>,
): Promise<string> {
  const handle = handleIn(newHandle());
  const isEndless = client.RefreshTokenExpiration === 'Sliding' && client.AbsoluteRefreshTokenLifetime === 0;
  const deadline = isEndless ? NEVER : clock.now() + client.AbsoluteRefreshTokenLifetime * 1000;
  await grants.add(FAMILY, handle.slice(0, PART), {
    clientId: client.ClientId,
    subject: data.signIn.subject,
    data: { ...data, deadline, current: digestOf(handle), spent: [] },
    expiresAt: expiryOf(client, deadline, clock.now()),
  });
  return handle;
}

/** The family of any handle that was ever this client's. */
export async function findFamily(
  { grants }: Services,
  client: Client,
  handle: string,
): Promise<Grant<Family> | undefined> {
  if (handle.slice(2 * PART) !== checksumOf(handle.slice(0, 2 * PART))) return undefined;
  const family = await grants.find(FAMILY, handle.slice(0, PART));
  return family?.clientId === client.ClientId ? family : undefined;
}

/** The family whose valid handle this is. */
export async function readRefreshToken(services: Services, client: Client, handle: string): Promise<Grant<Family>> {
  const family = await findFamily(services, client, handle);
  if (family === undefined)
    throw new OAuthError('invalid_grant', "the refresh token is unknown, expired or another client's");
  const digest = digestOf(handle);
  if (digest === family.data.current) return family;
  if (family.data.spent.some((used) => used.digest === digest && services.clock.now() - used.at <= GRACE_TIME)) {
    throw new OAuthError('invalid_grant', 'the refresh token was used a moment ago');
  }
  await endFamily(services, family, handle);
  services.log.warn(
    { client: client.ClientId, subject: family.subject },
    'A used refresh token came back, so its successors are revoked',
  );
  await services.events.record('token-replayed', { clientId: client.ClientId, subject: family.subject });
  throw new OAuthError('invalid_grant', 'the refresh token was used before');
}

/** Gives the handle to use next. Of parallel uses of a one-time token, on any instance, exactly one gets this far. */
export async function spendRefreshToken(
  { grants, clock }: Services,
  client: Client,
  family: Grant<Family>,
  handle: string,
): Promise<string> {
  const now = clock.now();
  const { data } = family;
  const expiresAt = expiryOf(client, data.deadline, now);
  if (client.RefreshTokenUsage === 'ReUse') {
    // Losing a race here means only that another use has just extended it.
    if (expiresAt !== family.expiresAt) await grants.replace(family, data, expiresAt);
    return handle;
  }
  const next = handleIn(handle);
  const spent = [...data.spent.filter(({ at }) => now - at <= GRACE_TIME), { digest: data.current, at: now }].slice(
    -MOST_SPENT,
  );
  if (await grants.replace(family, { ...data, current: digestOf(next), spent }, expiresAt)) return next;
  throw new OAuthError('invalid_grant', 'the refresh token was used a moment ago');
}

/** As in IdentityServer4, the user's reference tokens for the client go with it. */
export async function endFamily({ grants }: Services, family: Grant<Family>, handle: string): Promise<void> {
  await grants.remove({ kinds: [REFERENCE_TOKEN], subject: family.data.signIn.subject, clientId: family.clientId });
  await grants.take(FAMILY, handle.slice(0, PART));
}

function expiryOf(client: Client, deadline: number, now: number): number {
  return client.RefreshTokenExpiration === 'Sliding'
    ? Math.min(deadline, now + client.SlidingRefreshTokenLifetime * 1000)
    : deadline;
}
