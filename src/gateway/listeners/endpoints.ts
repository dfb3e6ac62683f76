import { constants, X509Certificate } from 'node:crypto';
import { createSecureContext, type SecureContext, type SecureContextOptions } from 'node:tls';
import type { KeyPair } from '../../config/certificates.ts';
import { readKeyPair } from '../../config/certificates.ts';
import type { Resolved, Values } from '../../config/options/option.ts';
import { resolve } from '../../config/options/option.ts';
import type { Report } from '../../config/report.ts';
import { readSchemes } from '../../policies/authenticate/schemes.ts';
import { quote } from '../../text.ts';
import type { GatewayContext } from '../policy.ts';
import type { Address } from './address.ts';
import { ADDRESS_FORMS, parseListenAddress } from './address.ts';
import { type endpointOptions, kestrelSections, siteOptions } from './options.ts';

type WrittenEndpoint = Values<typeof endpointOptions>;
type WrittenSite = Values<typeof siteOptions>;

export type Protocol = 'h2' | 'http/1.1';

/** What a listener does for one server name. */
export interface TlsSite {
  readonly options: SecureContextOptions;
  readonly context: SecureContext;
  readonly protocols: readonly Protocol[];
  readonly versions: readonly string[];
  readonly certificates: 'none' | 'allowed' | 'required';
}

export interface ListenerTls {
  /** The handshake starts with this one, before the name is known. */
  readonly first: TlsSite;
  readonly asksForCertificates: boolean;
  /** Gives nothing for a name that is not served. */
  siteFor(serverName: string | undefined): TlsSite | undefined;
}

export interface Endpoint {
  /** Without TLS. */
  readonly protocols: readonly Protocol[];
  /** Absent where there is no certificate. */
  readonly tls: ListenerTls | undefined;
}

export interface Endpoints {
  readonly named: ReadonlyMap<string, Endpoint & { readonly address: Address }>;
  /** For the addresses of `--urls` and its like. */
  readonly usual: Endpoint;
}

export const NO_CERTIFICATE =
  'Add "Kestrel": { "Certificates": { "Default": { "Path": "gateway.pfx", "Password": "${PFX_PASSWORD}" } } }.';

export function readEndpoints(gateway: GatewayContext): Endpoints {
  const { report } = gateway;
  const { Endpoints = {}, EndpointDefaults = {}, Certificates = {} } = gateway.sections(kestrelSections).Kestrel ?? {};
  const authorities = [...gateway.once(readSchemes).byName.values()].flatMap((scheme) => scheme.authorities ?? []);
  // Visual Studio's own, which holds only a password.
  const shared = Object.entries(Certificates).filter(
    ([name, { Path }]) => Path !== undefined || !/^development$/i.test(name),
  );
  const pairs = shared.flatMap(([name, written]) => {
    const pair = readKeyPair(written, gateway);
    return pair === undefined ? [] : { pair, isDefault: /^default$/i.test(name) };
  });
  const usualPair = (pairs.find(({ isDefault }) => isDefault) ?? pairs[0])?.pair;

  function siteOf(layers: readonly WrittenSite[], pair: KeyPair): TlsSite {
    const settings = resolve(siteOptions, layers, report);
    const { ClientCertificateMode: mode = authorities.length > 0 ? 'AllowCertificate' : 'NoCertificate' } = settings;
    const options: SecureContextOptions = {
      ...pair,
      minVersion: 'TLSv1.2',
      maxVersion: versionsOf(settings, report).includes('TLSv1.3') ? 'TLSv1.3' : 'TLSv1.2',
      // A resumed session has no chain to check.
      ...(authorities.length > 0 && { ca: authorities, secureOptions: constants.SSL_OP_NO_TICKET }),
    };
    return {
      options,
      context: createSecureContext(options),
      protocols: protocolsOf(settings, ['h2', 'http/1.1'], report),
      versions: versionsOf(settings, report),
      certificates: mode === 'NoCertificate' ? 'none' : mode === 'RequireCertificate' ? 'required' : 'allowed',
    };
  }

  function tlsOf(written: WrittenEndpoint): ListenerTls | undefined {
    const layers = [written, EndpointDefaults];
    const own = written.Certificate === undefined ? usualPair : readKeyPair(written.Certificate, gateway);
    const byName = written.Sni ?? EndpointDefaults.Sni;
    if (byName === undefined) {
      if (own === undefined) return undefined;
      const first = siteOf(layers, own);
      const others = written.Certificate === undefined ? pairs.filter(({ pair }) => pair !== own) : [];
      const candidates = [{ pair: own }, ...others].map(({ pair }) => ({
        certificate: new X509Certificate(pair.cert),
        site: pair === own ? first : siteOf(layers, pair),
      }));
      const siteFor = (name = ''): TlsSite =>
        (others.length > 0 &&
          /^[\w.-]+$/.test(name) &&
          candidates.find(({ certificate }) => certificate.checkHost(name))?.site) ||
        first;
      return { first, siteFor, asksForCertificates: first.certificates !== 'none' };
    }

    const sites = Object.entries(byName).flatMap(([pattern, site]) => {
      const pair = site.Certificate === undefined ? own : readKeyPair(site.Certificate, gateway);
      if (pair === undefined && site.Certificate === undefined)
        report.error('KEY_MISSING', report.at(site), 'This name has no Certificate.', NO_CERTIFICATE);
      return pair === undefined ? [] : { pattern: pattern.toLowerCase(), site: siteOf([site, ...layers], pair) };
    });
    // Exact names first, then the longest wildcard.
    sites.sort(
      (a, b) => Number(a.pattern[0] === '*') - Number(b.pattern[0] === '*') || b.pattern.length - a.pattern.length,
    );
    const siteFor = (name = ''): TlsSite | undefined =>
      sites.find(({ pattern }) =>
        pattern[0] === '*' ? name.toLowerCase().endsWith(pattern.slice(1)) : name.toLowerCase() === pattern,
      )?.site;
    const first = siteFor('') ?? sites[0]?.site;
    return first && { first, siteFor, asksForCertificates: sites.some(({ site }) => site.certificates !== 'none') };
  }

  const plainProtocols = (written: WrittenEndpoint): readonly Protocol[] =>
    protocolsOf(resolve(siteOptions, [written, EndpointDefaults], report), ['http/1.1'], report);
  const named = Object.entries(Endpoints).flatMap(([name, written]) => {
    const address = parseListenAddress(written.Url ?? '');
    if (address === undefined)
      return (
        report.error(
          'VALUE_INVALID',
          report.at(written, 'Url'),
          `The endpoint ${quote(name)} has no Url to listen on.`,
          ADDRESS_FORMS,
        ) ?? []
      );
    const errorsBefore = report.counts.error;
    const tls = address.isSecure ? tlsOf(written) : undefined;
    if (address.isSecure && tls === undefined && report.counts.error === errorsBefore && shared.length === 0)
      report.error(
        'KEY_MISSING',
        report.at(written),
        `The endpoint ${quote(name)} is https, and has no Certificate.`,
        NO_CERTIFICATE,
      );
    for (const key of address.isSecure ? [] : (['Certificate', 'Sni', 'ClientCertificateMode'] as const)) {
      if (written[key] !== undefined)
        report.error('VALUE_INVALID', report.at(written, key), `${key} needs an https Url.`);
    }
    return [[name.toLowerCase(), { address, tls, protocols: plainProtocols(written) }] as const];
  });
  return { named: new Map(named), usual: { protocols: plainProtocols({}), tls: tlsOf({}) } };
}

function protocolsOf(
  settings: Resolved<typeof siteOptions>,
  usual: readonly Protocol[],
  report: Report,
): readonly Protocol[] {
  const { Protocols } = settings;
  if (Protocols === undefined) return usual;
  if (Protocols.endsWith('Http3'))
    report.warn(
      'SETTING_INACTIVE',
      report.at(settings, 'Protocols'),
      'HTTP/3 is not supported, so HTTP/2 and 1.1 are served.',
    );
  return Protocols === 'Http1' ? ['http/1.1'] : Protocols === 'Http2' ? ['h2'] : ['h2', 'http/1.1'];
}

function versionsOf(settings: Resolved<typeof siteOptions>, report: Report): string[] {
  const { SslProtocols: listed = [] } = settings;
  if (listed.includes('Tls') || listed.includes('Tls11'))
    report.warn('SETTING_INACTIVE', report.at(settings, 'SslProtocols'), 'TLS before 1.2 is never offered.');
  const versions = listed.flatMap((name) => (name === 'Tls12' ? 'TLSv1.2' : name === 'Tls13' ? 'TLSv1.3' : []));
  return versions.length > 0 ? versions : ['TLSv1.2', 'TLSv1.3'];
}
