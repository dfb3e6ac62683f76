import { isIP } from 'node:net';
import { type ConnectionOptions, createSecureContext } from 'node:tls';
import type { KeyPair } from '../config/certificates.ts';
import { certificateOptions, readAuthorities, readKeyPair } from '../config/certificates.ts';
import { section } from '../config/options/containers.ts';
import { text } from '../config/options/scalars.ts';
import type { GatewayContext, RouteContext } from '../gateway/policy.ts';
import type { ServiceHost } from '../services/service-host.ts';
import { hostName } from '../services/written-host.ts';
import { messageOf } from '../text.ts';

export const tlsOptions = {
  CertificateAuthority: text("The authorities to trust in place of Node's: a PEM or DER file, or PEM text."),
  Certificate: section('A client certificate to show the service.', certificateOptions),
  ServerName: hostName("The name to ask for, and that the service's certificate must have, in place of its `Host`."),
};

export interface ServiceTls {
  readonly verifies: boolean;
  readonly authorities: readonly string[] | undefined;
  readonly own: KeyPair | undefined;
  readonly serverName: string | undefined;
}

export function serviceTlsOf(gateway: GatewayContext, route: RouteContext, verifies: boolean): ServiceTls {
  const options = route.merged('DownstreamTlsOptions', tlsOptions);
  return {
    verifies,
    authorities: options && readAuthorities(options, 'CertificateAuthority', gateway),
    own: options?.Certificate && readKeyPair(options.Certificate, gateway),
    serverName: options?.ServerName?.name,
  };
}

const contexts = new WeakMap<ServiceTls, ConnectionOptions['secureContext']>();

export function connectionOptions(
  { hostname, port }: ServiceHost,
  tls: ServiceTls,
  protocols: readonly string[],
): ConnectionOptions {
  if (!contexts.has(tls))
    contexts.set(tls, createSecureContext({ ...tls.own, ...(tls.authorities && { ca: [...tls.authorities] }) }));
  const servername = tls.serverName ?? hostname;
  return {
    host: hostname,
    port,
    ...(isIP(servername) === 0 && { servername }),
    secureContext: contexts.get(tls),
    rejectUnauthorized: tls.verifies,
    ALPNProtocols: [...protocols],
  };
}

const CHECKS: readonly (readonly [RegExp, string])[] = [
  [/^CERT_HAS_EXPIRED$/, 'its certificate has expired'],
  [/^CERT_NOT_YET_VALID$/, 'its certificate is not valid yet'],
  [/^ERR_TLS_CERT_ALTNAME_INVALID$/, 'its certificate is for another name (see DownstreamTlsOptions.ServerName)'],
  [
    /SELF_SIGNED|UNABLE_TO_(VERIFY|GET)|CERT_UNTRUSTED|CERT_SIGNATURE/,
    'its certificate is not from a trusted authority (see DownstreamTlsOptions.CertificateAuthority)',
  ],
  [
    /ALERT_(CERTIFICATE_|BAD_CERTIFICATE|UNKNOWN_CA)/,
    "it refuses the gateway's certificate, or wants one (see DownstreamTlsOptions.Certificate)",
  ],
  [/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/, 'it does not speak TLS'],
];

/** Says which check failed, where TLS is the cause. */
export function describeConnectionError(error: Error): string {
  const { code = '' } = error as NodeJS.ErrnoException;
  const check = CHECKS.find(([pattern]) => pattern.test(code))?.[1];
  return check === undefined ? messageOf(error) : `${check}: ${code}`;
}
