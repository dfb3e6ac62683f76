import { createPrivateKey, hash, X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import type { GatewayContext } from '../gateway/policy.ts';
import { messageOf } from '../text.ts';
import { readNamedFile } from './named-file.ts';
import type { Values } from './options/option.ts';
import { flag, text } from './options/scalars.ts';
import { readPkcs12 } from './pkcs12.ts';

const NO_STORES = 'there is no certificate store; give a Path';

export const certificateOptions = {
  Path: text('A PFX file, or a PEM or DER certificate, with its chain. PEM text may stand here too. Required.'),
  KeyPath: text('The private key in PEM, unless `Path` holds it.'),
  Password: text('For a PFX file or an encrypted key.'),
  Subject: text('From .NET.', { inactive: NO_STORES }),
  Store: text('From .NET.', { inactive: NO_STORES }),
  Location: text('From .NET.', { inactive: NO_STORES }),
  AllowInvalid: flag('From .NET.', { inactive: NO_STORES }),
};

export type WrittenCertificate = Values<typeof certificateOptions>;

/** Both are PEM. The chain starts with the key's own certificate. */
export interface KeyPair {
  readonly key: string;
  readonly cert: string;
}

/** The certificates in PEM text, or the one in DER. Gives none for anything else. */
export function certificatesIn(bytes: Buffer): X509Certificate[] {
  const blocks = bytes.toString('latin1').match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g);
  try {
    return (blocks ?? [bytes]).map((block) => new X509Certificate(block));
  } catch {
    return [];
  }
}

export function readKeyPair(written: WrittenCertificate, gateway: GatewayContext): KeyPair | undefined {
  const { report, resources, clock } = gateway;
  // Not at Path, whose line may be the key itself.
  const place = report.at(written);
  if (written.Path === undefined)
    return place?.faulty
      ? undefined
      : report.error('KEY_MISSING', place, 'This certificate has no Path.', 'Add "Path": "gateway.pfx".');
  const [bytes, keyBytes] = [readNamedFile(written, 'Path', gateway), readNamedFile(written, 'KeyPath', gateway)];
  if (bytes === undefined || (written.KeyPath !== undefined && keyBytes === undefined)) return undefined;
  try {
    const identity = ['key pair', hash('sha256', bytes), keyBytes && hash('sha256', keyBytes), written.Password];
    const pair = resources.keep(identity, () => pairFrom(bytes, keyBytes, written.Password ?? ''));
    const { validTo } = new X509Certificate(pair.cert);
    if (Date.parse(validTo) < clock.now())
      report.warn('VALUE_DOUBTFUL', place, `This certificate expired on ${validTo}.`, 'Renew it.');
    return pair;
  } catch (error) {
    return report.error(
      'VALUE_INVALID',
      place,
      `This certificate cannot be used: ${messageOf(error).replace(/[.?]$/, '')}.`,
      'Check its files, and its Password.',
    );
  }
}

function pairFrom(bytes: Buffer, keyBytes: Buffer | undefined, passphrase: string): KeyPair {
  const listed = certificatesIn(bytes);
  const isPfx = listed.length === 0 && bytes[0] === 0x30;
  if (!isPfx && listed.length === 0) throw new Error('its file is neither PEM, DER nor PFX');
  if (!isPfx && !(keyBytes ?? bytes).includes('PRIVATE KEY'))
    throw new Error('there is no private key in it, nor in a KeyPath');
  const { key, chain } = isPfx
    ? readPkcs12(bytes, passphrase)
    : { key: createPrivateKey({ key: keyBytes ?? bytes, passphrase }), chain: listed };
  const own = chain.find((certificate) => certificate.checkPrivateKey(key));
  if (own === undefined) throw new Error('the private key is not that of the certificate');
  const pair = {
    key: key.export({ type: 'pkcs8', format: 'pem' }) as string,
    cert: [own, ...chain.filter((other) => other !== own)].join(''),
  };
  // OpenSSL refuses some, such as one whose key is too small.
  createSecureContext(pair);
  return pair;
}

/** The authorities in the file that `values[key]` names, as PEM. */
export function readAuthorities<Key extends string>(
  values: { readonly [Name in Key]?: string | undefined },
  key: Key,
  gateway: GatewayContext,
): string[] | undefined {
  const bytes = readNamedFile(values, key, gateway);
  const authorities = bytes && certificatesIn(bytes).map(String);
  if (authorities?.length !== 0) return authorities;
  return gateway.report.error(
    'VALUE_INVALID',
    gateway.report.at(values, key),
    `${key} holds no certificate in PEM or DER.`,
  );
}
