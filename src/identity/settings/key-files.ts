import {
  createPrivateKey,
  createPublicKey,
  hash,
  type JsonWebKey,
  type KeyObject,
  type X509Certificate,
} from 'node:crypto';
import { certificatesIn } from '../../config/certificates.ts';
import { readNamedFile } from '../../config/named-file.ts';
import type { Values } from '../../config/options/option.ts';
import { readPkcs12 } from '../../config/pkcs12.ts';
import { decode } from '../../config/source/decode.ts';
import type { GatewayContext } from '../../gateway/policy.ts';
import { type Algorithm, signingKey } from '../../policies/authenticate/jwt/signing-key.ts';
import { messageOf } from '../../text.ts';
import type { keyFileOptions } from './options.ts';

/** A key from a file. */
export interface SuppliedKey {
  /** Private only if the key signs. */
  readonly jwk: JsonWebKey;
  readonly algorithm: Algorithm;
  /** It signs under the first, and is published under each. */
  readonly ids: readonly string[];
  /** DER, in base64. */
  readonly certificate: string | undefined;
}

interface Contents {
  readonly key: KeyObject;
  readonly id?: string | undefined;
  readonly certificate?: X509Certificate | undefined;
}

export function readKeyFile(
  written: Values<typeof keyFileOptions>,
  signs: boolean,
  gateway: GatewayContext,
): SuppliedKey | undefined {
  const { report } = gateway;
  if (written.Path === undefined && !report.refused(written, 'Path')) {
    return report.error('KEY_MISSING', report.at(written), 'This key has no Path.', 'Add "Path": "signing.pfx".');
  }
  const bytes = readNamedFile(written, 'Path', gateway);
  if (bytes === undefined) return undefined;
  try {
    const { key, id, certificate } = contentsOf(bytes, written.Password);
    if (signs && key.type !== 'private') throw new Error('it holds no private key');
    const publicKey = key.type === 'private' ? createPublicKey(key) : key;
    const [algorithm] = signingKey(publicKey, undefined, written.Algorithm).algorithms;
    if (algorithm === undefined || algorithm === 'EdDSA')
      throw new Error(`it is not a key for ${written.Algorithm ?? 'RSA or ECDSA'}`);

    const thumbprint = certificate?.fingerprint.replaceAll(':', '');
    const given = written.KeyId ?? id;
    // IdentityServer4 names a certificate's key by its thumbprint, and from version 4 adds the algorithm.
    const ids =
      given !== undefined
        ? [given]
        : thumbprint !== undefined
          ? [thumbprint + algorithm, thumbprint]
          : [keyIdOf(publicKey)];
    const jwk = (signs ? key : publicKey).export({ format: 'jwk' });
    return { jwk, algorithm, ids, certificate: certificate?.raw.toString('base64') };
  } catch (error) {
    // Not at Path, whose line may be the key itself.
    const remedy = 'Check the file, and its Password.';
    return report.error(
      'VALUE_INVALID',
      report.at(written),
      `This key cannot be used: ${messageOf(error).replace(/\.$/, '')}.`,
      remedy,
    );
  }
}

export function keyIdOf(publicKey: KeyObject): string {
  return hash('sha256', publicKey.export({ type: 'spki', format: 'der' }), 'hex')
    .slice(0, 32)
    .toUpperCase();
}

function contentsOf(bytes: Buffer, passphrase = ''): Contents {
  const text = decode(bytes);
  if (text.trimStart().startsWith('{')) return fromJson(text);
  if (!text.includes('-----BEGIN')) return fromBinary(bytes, passphrase);
  const certificates = certificatesIn(Buffer.from(text));
  if (text.includes('PRIVATE KEY'))
    return withOwnCertificate(createPrivateKey({ key: text, passphrase }), certificates);
  return { key: createPublicKey(text), certificate: certificates[0] };
}

function withOwnCertificate(key: KeyObject, chain: readonly X509Certificate[]): Contents {
  return { key, certificate: chain.find((certificate) => certificate.checkPrivateKey(key)) };
}

/** What `AddDeveloperSigningCredential` writes: a JWK in version 4, and .NET's `RSAParameters` before. */
function fromJson(text: string): Contents {
  const fields = new Map<string, string>();
  try {
    JSON.parse(text, (name, value) => {
      if (typeof value === 'string' && value !== '') fields.set(name.toLowerCase(), value);
      return value;
    });
  } catch {
    // The parser's message would quote the key.
    throw new Error('its JSON is malformed');
  }
  const names = { modulus: 'n', exponent: 'e', inverseq: 'qi', keyid: 'kid' } as Record<string, string>;
  const jwk: JsonWebKey = {
    kty: 'RSA',
    ...Object.fromEntries([...fields].map(([name, value]) => [names[name] ?? name, value])),
  };
  const key = (jwk.d === undefined ? createPublicKey : createPrivateKey)({ key: jwk, format: 'jwk' });
  return { key, id: jwk.kid as string | undefined };
}

/** A DER certificate, or PKCS #12. */
function fromBinary(bytes: Buffer, password: string): Contents {
  const [certificate] = certificatesIn(bytes);
  if (certificate !== undefined) return { key: certificate.publicKey, certificate };
  const { key, chain } = readPkcs12(bytes, password);
  return withOwnCertificate(key, chain);
}
