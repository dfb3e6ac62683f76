import { createPrivateKey, hkdfSync, type KeyObject } from 'node:crypto';
import { CompactEncrypt, compactDecrypt } from 'jose';

const keyFrom = (secret: string): Uint8Array =>
  new Uint8Array(hkdfSync('sha256', secret, '', 'margay signing keys', 32));

/** A private key as it is stored: PKCS #8 in PEM, inside a JWE if there is a secret. */
export async function seal(key: KeyObject, [secret]: readonly string[]): Promise<string> {
  const pem = key.export({ type: 'pkcs8', format: 'pem' }) as string;
  if (secret === undefined) return pem;
  return new CompactEncrypt(Buffer.from(pem))
    .setProtectedHeader({ alg: 'dir', enc: 'A256GCM' })
    .encrypt(keyFrom(secret));
}

/** `isCurrent` says that the key is stored as `seal` would store it now. */
export async function unseal(
  material: string,
  secrets: readonly string[],
): Promise<{ key: KeyObject; isCurrent: boolean }> {
  if (material.startsWith('-----')) return { key: createPrivateKey(material), isCurrent: secrets.length === 0 };
  for (const [index, secret] of secrets.entries()) {
    const opened = await compactDecrypt(material, keyFrom(secret)).catch(() => undefined);
    if (opened !== undefined) return { key: createPrivateKey(Buffer.from(opened.plaintext)), isCurrent: index === 0 };
  }
  throw new Error('a stored signing key is encrypted, and none of KeyManagement.EncryptionKeys opens it');
}
