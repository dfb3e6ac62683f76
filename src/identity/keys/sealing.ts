import { createPrivateKey, hash, hkdfSync, type KeyObject } from 'node:crypto';
import { CompactEncrypt, compactDecrypt } from 'jose';
import { Busy } from '../errors.ts';

const keyFrom = (secret: string): Uint8Array =>
  new Uint8Array(hkdfSync('sha256', secret, '', 'margay signing keys', 32));

export function encrypt(text: string, secret: string): Promise<string> {
  return new CompactEncrypt(Buffer.from(text))
    .setProtectedHeader({ alg: 'dir', enc: 'A256GCM' })
    .encrypt(keyFrom(secret));
}

export function decrypt(material: string, secret: string): Promise<string | undefined> {
  return compactDecrypt(material, keyFrom(secret)).then(
    ({ plaintext }) => Buffer.from(plaintext).toString(),
    () => undefined,
  );
}

/** A private key as the database holds it: PEM, or a JWE of that. */
export async function seal(key: KeyObject, [secret]: readonly string[]): Promise<string> {
  const pem = key.export({ type: 'pkcs8', format: 'pem' }) as string;
  return secret === undefined ? pem : encrypt(pem, secret);
}

export async function unseal(
  material: string,
  secrets: readonly string[],
): Promise<{ key: KeyObject; isCurrent: boolean }> {
  if (material.startsWith('-----')) return { key: createPrivateKey(material), isCurrent: secrets.length === 0 };
  for (const [index, secret] of secrets.entries()) {
    const pem = await decrypt(material, secret);
    if (pem !== undefined) return { key: createPrivateKey(pem), isCurrent: index === 0 };
  }
  throw new Error('a stored signing key is encrypted, and none of KeyManagement.EncryptionKeys opens it');
}

const SEALED = 'sealed:';

/** Keeps the secrets that must be read back, such as authenticator keys, under `KeyManagement.EncryptionKeys`. */
export class Vault {
  /** What text sealed with the first key starts with, so that SQL can find what is not. */
  readonly mark: string | undefined;
  private readonly secrets: readonly string[];

  constructor(secrets: readonly string[] = []) {
    this.secrets = secrets;
    this.mark = secrets[0] && `${SEALED}${hash('sha256', Buffer.from(keyFrom(secrets[0])), 'hex').slice(0, 8)}:`;
  }

  async seal(text: string): Promise<string> {
    return this.mark === undefined ? text : this.mark + (await encrypt(text, this.secrets[0] as string));
  }

  async open(stored: string): Promise<string> {
    if (!stored.startsWith(SEALED)) return stored;
    for (const secret of this.secrets) {
      const text = await decrypt(stored.slice(stored.lastIndexOf(':') + 1), secret);
      if (text !== undefined) return text;
    }
    throw new Busy('a stored secret is encrypted, and none of KeyManagement.EncryptionKeys opens it');
  }
}
