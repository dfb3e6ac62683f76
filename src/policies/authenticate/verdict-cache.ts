import { LRUCache } from 'lru-cache';
import type { Claims } from '../../gateway/claims.ts';

interface Entry {
  readonly token: string;
  readonly claims: Claims;
  readonly until: number;
}

const CAPACITY = 16 * 1024 * 1024;
const ENTRY_OVERHEAD = 1024;
/** A token's random end finds it, which is quicker than hashing it whole. All of it is then compared. */
const KEY_LENGTH = 24;

/** Tokens that were accepted. Refusals are never kept, so strangers cannot push real callers out. */
export class VerdictCache {
  private readonly entries = new LRUCache<string, Entry>({ maxSize: CAPACITY });

  get(token: string, now: number): Claims | undefined {
    const entry = this.entries.get(token.slice(-KEY_LENGTH));
    return entry?.token === token && now < entry.until ? entry.claims : undefined;
  }

  /** `claimsLength` is that of the JSON that the claims came from. */
  set(token: string, claims: Claims, claimsLength: number, until: number): void {
    // As a piece of its request's head, it would keep all of that alive.
    const own = Buffer.from(token).toString();
    this.entries.set(
      own.slice(-KEY_LENGTH),
      { token: own, claims, until },
      { size: ENTRY_OVERHEAD + token.length + 2 * claimsLength },
    );
  }

  clear(): void {
    this.entries.clear();
  }
}
