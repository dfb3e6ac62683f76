import { pbkdf2, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import { hash as argon2, verify as verifyArgon2 } from '@node-rs/argon2';
import { isSame } from '../../secrets.ts';
import type { User } from '../settings/users.ts';

/** OWASP's least for argon2id, which is the library's default algorithm. */
const COST = { memoryCost: 19_456, timeCost: 2, parallelism: 1 };
const MOST_ROUNDS = 5_000_000;

export function hashPassword(password: string): Promise<string> {
  return argon2(password, COST);
}

export function needsUpgrade(passwordHash: string): boolean {
  return !passwordHash.startsWith('$argon2id$');
}

/** All of it runs on Node's thread pool. A refusal always costs a hash, whether or not there is one to check. */
export async function isPasswordOf(
  user: Pick<User, 'passwordHash' | 'plainPassword'> | undefined,
  password: string,
): Promise<boolean> {
  const { passwordHash, plainPassword } = user ?? {};
  if (passwordHash?.startsWith('$argon2')) return verifyArgon2(passwordHash, password).catch(() => false);
  const stored = passwordHash === undefined ? undefined : readAspNetHash(Buffer.from(passwordHash, 'base64'));
  if (stored !== undefined) {
    return timingSafeEqual(
      await promisify(pbkdf2)(password, stored.salt, stored.rounds, stored.key.length, stored.digest),
      stored.key,
    );
  }
  if (plainPassword !== undefined && isSame(plainPassword, password)) return true;
  await hashPassword(password);
  return false;
}

/** ASP.NET Identity's versions 2 and 3. */
function readAspNetHash(bytes: Buffer): { digest: string; rounds: number; salt: Buffer; key: Buffer } | undefined {
  if (bytes[0] === 0 && bytes.length === 49)
    return { digest: 'sha1', rounds: 1000, salt: bytes.subarray(1, 17), key: bytes.subarray(17) };
  if (bytes[0] !== 1 || bytes.length < 45) return undefined;
  const name = ['sha1', 'sha256', 'sha512'][bytes.readUInt32BE(1)];
  const rounds = bytes.readUInt32BE(5);
  const keyStart = 13 + bytes.readUInt32BE(9);
  const [salt, key] = [bytes.subarray(13, keyStart), bytes.subarray(keyStart)];
  const isSound = name !== undefined && rounds >= 1 && rounds <= MOST_ROUNDS && salt.length >= 16 && key.length >= 16;
  return isSound ? { digest: name, rounds, salt, key } : undefined;
}

export function isKnownHash(passwordHash: string): boolean {
  if (passwordHash.startsWith('$argon2')) return true;
  const bytes = Buffer.from(passwordHash, 'base64');
  return bytes.toString('base64') === passwordHash && readAspNetHash(bytes) !== undefined;
}
