import { createPrivateKey, createPublicKey, hash, type JsonWebKey, type KeyObject } from 'node:crypto';
import type { Clock } from '../../clock.ts';
import { parseObjectKeepingDigits } from '../../json.ts';
import { type Algorithm, isSignedBy, signatureOf, signingKey } from '../../policies/authenticate/jwt/signing-key.ts';
import { readToken } from '../../policies/authenticate/jwt/token.ts';
import type { KeySet, KeySource } from '../../policies/authenticate/jwt/verifier.ts';
import type { Payload } from '../../policies/authenticate/scheme.ts';
import type { Database } from '../../storage/database.ts';
import { keyIdOf, type SuppliedKey } from '../settings/key-files.ts';
import type { KeySettings } from '../settings/settings.ts';
import { type StoredKey, StoredKeys } from './stored-keys.ts';

interface RingKey {
  readonly id: string;
  readonly algorithm: Algorithm;
  readonly publicKey: KeyObject;
  readonly certificate?: { readonly x5t: string; readonly x5c: string[] } | undefined;
  /** Absent for a key that only validates. */
  readonly signing?: { readonly key: KeyObject; readonly from: number } | undefined;
}

const SHORTEST_INTERVAL = 1000;

/** The keys that sign and validate tokens. They are in memory, so both go on while the database is down. */
export class KeyRing implements KeySource {
  current: KeySet = { keys: [], issuer: undefined };
  published: readonly JsonWebKey[] = [];
  private keys: readonly RingKey[] = [];
  private refreshedAt = -Infinity;
  private refreshing: Promise<void> | undefined;
  private readonly supplied: readonly RingKey[];
  private readonly stored: StoredKeys | undefined;
  private readonly clock: Clock;
  private readonly longestTokenLifetime: () => number;

  constructor(settings: KeySettings, database: Database, clock: Clock, longestTokenLifetime: () => number) {
    this.supplied = [settings.signing ?? [], settings.validating].flat().flatMap(fromSupplied);
    this.stored = settings.signing === undefined ? new StoredKeys(database, settings) : undefined;
    this.clock = clock;
    this.longestTokenLifetime = longestTokenLifetime;
  }

  async open(): Promise<void> {
    await this.stored?.reseal();
    await this.update();
  }

  async update(): Promise<void> {
    const stored = (await this.stored?.rotate(this.clock.now(), this.longestTokenLifetime())) ?? [];
    const keys = [...stored.map(fromStored), ...this.supplied];
    // A verifier empties its cache when `current` changes.
    if (keys.map(({ id }) => id).join() === this.keys.map(({ id }) => id).join()) return;
    this.keys = keys;
    this.current = {
      keys: keys.map(({ publicKey, id, algorithm }) => signingKey(publicKey, id, algorithm)),
      issuer: undefined,
    };
    this.published = keys.map(({ publicKey, id, algorithm, certificate }) => ({
      ...publicKey.export({ format: 'jwk' }),
      use: 'sig',
      kid: id,
      alg: algorithm,
      ...certificate,
    }));
  }

  /** Another instance may have made a key. Anyone can send an unknown one, so this is rate-limited. */
  refresh(): Promise<void> | undefined {
    if (this.refreshing !== undefined || this.clock.now() - this.refreshedAt < SHORTEST_INTERVAL)
      return this.refreshing;
    this.refreshedAt = this.clock.now();
    this.refreshing = this.update()
      .catch(() => {})
      .finally(() => {
        this.refreshing = undefined;
      });
    return this.refreshing;
  }

  get algorithm(): Algorithm {
    return this.signer().algorithm;
  }

  /** An empty `type` leaves `typ` out. */
  async sign(payload: Payload, type: string): Promise<string> {
    const { id, algorithm, certificate, signing } = this.signer();
    const header = { alg: algorithm, kid: id, typ: type || undefined, x5t: certificate?.x5t };
    const text = [header, payload].map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
    return `${text}.${(await signatureOf(text, algorithm, signing?.key as KeyObject)).toString('base64url')}`;
  }

  /** The payload of a JWT that one of these keys signed. What it says is not looked at. */
  async verified(text: string): Promise<Payload | undefined> {
    const token = readToken(text);
    if ('code' in token) return undefined;
    if (!this.keys.some(({ id }) => id === token.keyId)) await this.refresh();
    const named = this.current.keys.filter(({ id }) => token.keyId === undefined || id === token.keyId);
    const isGenuine = named.some((key) => isSignedBy(key, token.algorithm, token.signedText, token.signature));
    return isGenuine ? parseObjectKeepingDigits(token.payloadText) : undefined;
  }

  private signer(): RingKey {
    const now = this.clock.now();
    // The first key may be dated a moment ahead, by an instance whose clock is.
    return (
      this.keys.findLast(({ signing }) => signing !== undefined && signing.from <= now) ?? (this.keys[0] as RingKey)
    );
  }
}

function fromStored({ key, activatesAt }: StoredKey): RingKey {
  const publicKey = createPublicKey(key);
  return { id: keyIdOf(publicKey), algorithm: 'RS256', publicKey, signing: { key, from: activatesAt } };
}

function fromSupplied({ jwk, ids, algorithm, certificate }: SuppliedKey): RingKey[] {
  const source = { key: jwk, format: 'jwk' } as const;
  return ids.map((id, index) => ({
    id,
    algorithm,
    publicKey: createPublicKey(source),
    certificate:
      certificate === undefined
        ? undefined
        : { x5t: hash('sha1', Buffer.from(certificate, 'base64'), 'base64url'), x5c: [certificate] },
    signing: index === 0 && jwk.d !== undefined ? { key: createPrivateKey(source), from: 0 } : undefined,
  }));
}
