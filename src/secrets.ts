import { hash, timingSafeEqual } from 'node:crypto';

/** Takes the same time wherever the two differ. */
export function isSame(a: string, b: string): boolean {
  return timingSafeEqual(hash('sha256', a, 'buffer'), hash('sha256', b, 'buffer'));
}

/** The base64 of a SHA-256 or SHA-512, as IdentityServer4 stores a secret. */
export const SECRET_DIGEST = /^([A-Za-z0-9+/]{43}=|[A-Za-z0-9+/]{86}==)$/;
