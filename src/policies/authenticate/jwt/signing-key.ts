import {
  constants,
  createHmac,
  createPublicKey,
  type JsonWebKey,
  type KeyObject,
  type SignKeyObjectInput,
  sign,
  timingSafeEqual,
  verify,
} from 'node:crypto';

export const ALGORITHM_NAMES = [
  'RS256',
  'RS384',
  'RS512',
  'PS256',
  'PS384',
  'PS512',
  'ES256',
  'ES384',
  'ES512',
  'EdDSA',
  'HS256',
  'HS384',
  'HS512',
] as const;

export type Algorithm = (typeof ALGORITHM_NAMES)[number];

/** The key says which algorithms it may be used with. A token only chooses among those. */
export interface SigningKey {
  readonly id: string | undefined;
  readonly key: KeyObject;
  readonly algorithms: readonly Algorithm[];
}

const BY_CURVE: Readonly<Record<string, Algorithm>> = { prime256v1: 'ES256', secp384r1: 'ES384', secp521r1: 'ES512' };
const SMALLEST_RSA_KEY = 2048;

/** .NET writes an XML signature name into the header when it is given `HmacSha256Signature` or the like. */
export function algorithmNamed(name: unknown): Algorithm | undefined {
  if (typeof name !== 'string') return undefined;
  const [, family, bits] =
    /^http:\/\/www\.w3\.org\/2001\/04\/xmldsig-more#(hmac|rsa|ecdsa)-sha(256|384|512)$/.exec(name) ?? [];
  const short = family === undefined ? name : `${family[0]?.toUpperCase()}S${bits}`;
  return ALGORITHM_NAMES.find((algorithm) => algorithm === short);
}

/** Throws for a key that cannot sign tokens. */
export function signingKey(key: KeyObject, id?: string, only?: Algorithm): SigningKey {
  const { modulusLength = 0, namedCurve = '' } = key.asymmetricKeyDetails ?? {};
  let family: RegExp;
  if (key.type === 'secret') family = /^HS/;
  else if (key.asymmetricKeyType === 'rsa' && modulusLength >= SMALLEST_RSA_KEY) family = /^[RP]S/;
  else if (key.asymmetricKeyType === 'ed25519') family = /^EdDSA$/;
  else if (BY_CURVE[namedCurve] !== undefined) family = new RegExp(BY_CURVE[namedCurve]);
  else
    throw new Error(
      `it is not an RSA key of ${SMALLEST_RSA_KEY} bits or more, a P-256, P-384 or P-521 key, or an Ed25519 key`,
    );
  return {
    id,
    key,
    algorithms: ALGORITHM_NAMES.filter((name) => family.test(name) && (only === undefined || name === only)),
  };
}

/** Gives nothing for a key that is not for signatures, or not public: anyone can read a published secret. */
export function fromJwk(jwk: JsonWebKey): SigningKey | undefined {
  try {
    const only = algorithmNamed(jwk.alg);
    if ((jwk.use !== undefined && jwk.use !== 'sig') || (jwk.alg !== undefined && only === undefined)) return undefined;
    return signingKey(
      createPublicKey({ key: jwk, format: 'jwk' }),
      typeof jwk.kid === 'string' ? jwk.kid : undefined,
      only,
    );
  } catch {
    return undefined;
  }
}

export function hmacOf(text: string, algorithm: Algorithm, key: KeyObject): Buffer {
  return createHmac(`sha${algorithm.slice(2)}`, key)
    .update(text)
    .digest();
}

export function isSignedBy(
  { key, algorithms }: SigningKey,
  algorithm: Algorithm,
  text: string,
  signature: Buffer,
): boolean {
  if (!algorithms.includes(algorithm)) return false;
  if (key.type === 'secret') {
    const expected = hmacOf(text, algorithm, key);
    return expected.length === signature.length && timingSafeEqual(expected, signature);
  }
  try {
    return verify(digestOf(algorithm), Buffer.from(text), usedFor(algorithm, key), signature);
  } catch {
    // An EC signature of the wrong length throws.
    return false;
  }
}

/** On Node's thread pool, so that proxying goes on meanwhile. */
export function signatureOf(text: string, algorithm: Algorithm, privateKey: KeyObject): Promise<Buffer> {
  return new Promise((resolve, reject) =>
    sign(digestOf(algorithm), Buffer.from(text), usedFor(algorithm, privateKey), (error, signature) =>
      error ? reject(error) : resolve(signature),
    ),
  );
}

function digestOf(algorithm: Algorithm): string | null {
  return algorithm === 'EdDSA' ? null : `sha${algorithm.slice(2)}`;
}

function usedFor(algorithm: Algorithm, key: KeyObject): SignKeyObjectInput {
  if (!algorithm.startsWith('PS')) return { key, dsaEncoding: 'ieee-p1363' };
  return { key, padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_DIGEST };
}
