import { LRUCache } from 'lru-cache';
import type { Claims } from '../../gateway/claims.ts';

interface Entry {
  readonly token: string;
  readonly claims: Claims;
  readonly until: number;
}

const CAPACITY = 16 * 1024 * 1024;
const ENTRY_OVERHEAD = 1024;
/** A full cache takes one token in so many, so that a crowd that does not fit cannot keep emptying it. */
const TAKEN_WHEN_FULL = 4;
/** A token's random end finds it, which is quicker than hashing it whole. All of it is then compared. */
const KEY_LENGTH = 24;

/** Tokens that were accepted. Refusals are never kept, so strangers cannot push real callers out. */
export class VerdictCache {
  private readonly entries = new LRUCache<string, Entry>({ maxSize: CAPACITY });

  private offered = 0;

  get(token: string, now: number): Claims | undefined {
    const entry = this.entries.get(token.slice(-KEY_LENGTH));
    return entry?.token === token && now < entry.until ? entry.claims : undefined;
  }

  /** `claimsLength` is that of the JSON that the claims came from. */
  set(token: string, claims: Claims, claimsLength: number, until: number): void {
    const size = ENTRY_OVERHEAD + token.length + 2 * claimsLength;
    if (this.entries.calculatedSize + size > CAPACITY && this.offered++ % TAKEN_WHEN_FULL !== 0) return;
    // As a piece of its request's head, it would keep all of that alive.
    const own = Buffer.from(token).toString();
    this.entries.set(own.slice(-KEY_LENGTH), { token: own, claims, until }, { size });
  }

  clear(): void {
    this.entries.clear();
  }
}
