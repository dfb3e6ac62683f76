import { createPublicKey, createSecretKey, type KeyObject, X509Certificate } from 'node:crypto';
import { readNamedFile } from '../../config/named-file.ts';
import type { GatewayContext } from '../../gateway/policy.ts';
import { messageOf } from '../../text.ts';
import { type SigningKey, signingKey } from './jwt/signing-key.ts';
import type { WrittenScheme } from './scheme-options.ts';

const SHORTEST_SAFE_SECRET = 32;

/** The keys that a scheme's own settings hold or name. */
export function writtenKeys(written: WrittenScheme, gateway: GatewayContext): SigningKey[] {
  return [
    secretKey(written, gateway),
    publicKey(written, 'PublicKey', gateway),
    publicKey(written, 'Certificate', gateway),
  ].filter((key) => key !== undefined);
}

function secretKey(written: WrittenScheme, { report }: GatewayContext): SigningKey | undefined {
  const { Secret: secret } = written;
  if (secret === undefined) return undefined;
  const place = report.at(written, 'Secret');
  if (/-----BEGIN [A-Z ]*(PUBLIC KEY|CERTIFICATE)/.test(secret)) {
    return report.error(
      'SCHEME_INVALID',
      place,
      'Secret holds a public key, so anyone who has that key could sign tokens.',
      'Move it to PublicKey or Certificate.',
    );
  }
  if (Buffer.byteLength(secret) < SHORTEST_SAFE_SECRET) {
    report.warn(
      'VALUE_DOUBTFUL',
      place,
      'This secret is short enough to be guessed from one token.',
      `Use ${SHORTEST_SAFE_SECRET} random bytes or more.`,
    );
  }
  return signingKey(createSecretKey(secret, 'utf8'));
}

function publicKey(
  written: WrittenScheme,
  name: 'PublicKey' | 'Certificate',
  gateway: GatewayContext,
): SigningKey | undefined {
  const { report } = gateway;
  const bytes = readNamedFile(written, name, gateway);
  if (bytes === undefined) return undefined;
  const place = report.at(written, name);

  let key: KeyObject;
  try {
    key = name === 'Certificate' ? new X509Certificate(bytes).publicKey : createPublicKey(bytes);
  } catch {
    const expected = name === 'Certificate' ? 'a PEM or DER certificate' : 'a PEM public key';
    return report.error(
      'VALUE_INVALID',
      place,
      `${name} is not ${expected}.`,
      'From a PFX file, take it with: openssl pkcs12 -nokeys -in file.pfx',
    );
  }
  try {
    return signingKey(key);
  } catch (error) {
    return report.error('VALUE_INVALID', place, `${name} cannot check tokens: ${messageOf(error)}.`);
  }
}
