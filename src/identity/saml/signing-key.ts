import { createPrivateKey, generateKeyPair, X509Certificate } from 'node:crypto';
import { promisify } from 'node:util';
import type { Services } from '../context.ts';
import type { IdentitySettings } from '../settings/settings.ts';
import { SAML_KEY } from '../stores/credentials.ts';
import { newHandle } from '../stores/grants.ts';

export interface SamlKey {
  readonly privateKey: string;
  /** In base64. */
  readonly certificate: string;
}

const YEARS = 20;
const keys = new WeakMap<IdentitySettings, Promise<SamlKey>>();

/** Apps pin this certificate, so unlike the token keys it is never rotated. */
export function samlKeyOf(services: Services): Promise<SamlKey> {
  const { settings } = services;
  const key = keys.get(settings) ?? read(services);
  keys.set(settings, key);
  key.catch(() => keys.delete(settings));
  return key;
}

async function read(services: Services): Promise<SamlKey> {
  const pem = services.settings.saml.pem ?? (await stored(services));
  return {
    privateKey: createPrivateKey(pem).export({ type: 'pkcs8', format: 'pem' }) as string,
    certificate: new X509Certificate(pem).raw.toString('base64'),
  };
}

async function stored({ credentials, vault }: Services): Promise<string> {
  // `put` never takes a name from another owner, so when instances race, the first key stands.
  if (!(await credentials.find(SAML_KEY, 'own')))
    await credentials.put(SAML_KEY, 'own', `server ${newHandle()}`, { key: await vault.seal(await selfSigned()) });
  return vault.open((await credentials.find(SAML_KEY, 'own'))?.data.key ?? '');
}

async function selfSigned(): Promise<string> {
  const { pki, md } = (await import('node-forge')).default;
  const { publicKey, privateKey } = await promisify(generateKeyPair)('rsa', {
    modulusLength: 2048,
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });
  const certificate = Object.assign(pki.createCertificate(), {
    publicKey: pki.publicKeyFromPem(publicKey),
    serialNumber: '01',
  });
  certificate.validity.notAfter.setFullYear(new Date().getFullYear() + YEARS);
  const name = [{ name: 'commonName', value: 'Margay SAML signing' }];
  certificate.setSubject(name);
  certificate.setIssuer(name);
  certificate.sign(pki.privateKeyFromPem(privateKey), md.sha256.create());
  return pki.certificateToPem(certificate) + privateKey;
}
