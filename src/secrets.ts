import { hash, timingSafeEqual } from 'node:crypto';

/** Takes the same time wherever the two differ. */
export function isSame(a: string, b: string): boolean {
  return timingSafeEqual(hash('sha256', a, 'buffer'), hash('sha256', b, 'buffer'));
}
