import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { createRequire } from 'node:module';

/** Takes a PFX file apart. Node can use one only for TLS, and not with the older ciphers that Windows writes. */
export function readPkcs12(bytes: Buffer, password: string): { key: KeyObject; chain: X509Certificate[] } {
  const { asn1, pkcs12, pki } = createRequire(import.meta.url)('node-forge') as typeof import('node-forge');
  const derOf = (value: Parameters<typeof asn1.toDer>[0]): Buffer =>
    Buffer.from(asn1.toDer(value).getBytes(), 'latin1');
  const tree = asn1.fromDer(bytes.toString('latin1'));
  const withoutChecksum = { ...tree, value: tree.value.slice(0, 2) };
  let contents: ReturnType<typeof pkcs12.pkcs12FromAsn1>;
  try {
    contents = pkcs12.pkcs12FromAsn1(tree, false, password);
  } catch {
    // In PKCS #12 no password is not an empty one, and .NET writes the former. And the library gives one form of a
    // password to the checksum and to AES, which needs its UTF-8 bytes.
    const other = password === '' ? undefined : Buffer.from(password).toString('latin1');
    contents = pkcs12.pkcs12FromAsn1(withoutChecksum, false, other);
  }
  const bags = contents.safeContents.flatMap(({ safeBags }) => safeBags);
  const chain = bags
    .filter(({ type }) => type === pki.oids.certBag)
    .map((bag) => new X509Certificate(derOf(bag.cert ? pki.certificateToAsn1(bag.cert) : bag.asn1)));
  const bag = bags.find(({ type }) => type === pki.oids.pkcs8ShroudedKeyBag || type === pki.oids.keyBag);
  if (bag === undefined) throw new Error('it holds no private key');
  const der = derOf(bag.key ? pki.wrapRsaPrivateKey(pki.privateKeyToAsn1(bag.key)) : bag.asn1);
  return { key: createPrivateKey({ key: der, format: 'der', type: 'pkcs8' }), chain };
}
