import { X509Certificate } from 'node:crypto';
import type { PeerCertificate } from 'node:tls';
import { readAuthorities } from '../../config/certificates.ts';
import { Claims } from '../../gateway/claims.ts';
import type { ClientCertificate } from '../../gateway/connection.ts';
import type { GatewayContext } from '../../gateway/policy.ts';
import type { Scheme, Verdict } from './scheme.ts';
import { invalid } from './scheme.ts';
import type { WrittenScheme } from './scheme-options.ts';

/** Callers who showed a certificate in the TLS handshake. */
export function certificateScheme(written: WrittenScheme, gateway: GatewayContext): Scheme {
  const { report, clock } = gateway;
  if (written.CertificateAuthority === undefined && !report.refused(written, 'CertificateAuthority'))
    report.error(
      'SCHEME_INVALID',
      report.at(written),
      'This scheme has no CertificateAuthority.',
      'Add "CertificateAuthority": "clients-ca.pem".',
    );
  const authorities = readAuthorities(written, 'CertificateAuthority', gateway) ?? [];
  const trusted = authorities.map((pem) => new X509Certificate(pem));
  const revoked = new Set(written.RevokedThumbprints);
  const verdicts = new WeakMap<ClientCertificate, { verdict: Verdict; until: number }>();

  /** TLS has checked the chain against all schemes' authorities together. This asks whether it leads to one of ours. */
  function verdictOn({ chain, fault }: ClientCertificate): { verdict: Verdict; until: number } {
    const refusal = (cause: string): ReturnType<typeof verdictOn> => ({ verdict: invalid(cause), until: Infinity });
    if (fault !== undefined) return refusal(fault);
    const links = chain.map(({ raw }) => new X509Certificate(raw));
    let until = Infinity;
    for (const [index, link] of links.entries()) {
      if ([link.fingerprint, link.fingerprint256].some((print) => revoked.has(print.replaceAll(':', ''))))
        return refusal('its certificate is on RevokedThumbprints');
      until = Math.min(until, Date.parse(link.validTo));
      const isIssuer = (other: X509Certificate): boolean =>
        other.ca && link.checkIssued(other) && link.verify(other.publicKey);
      if (trusted.some((authority) => authority.raw.equals(link.raw) || isIssuer(authority)))
        return { verdict: claimsIn(chain[0] as PeerCertificate), until };
      if (!links.slice(index + 1, index + 2).some(isIssuer)) break;
    }
    return refusal("its certificate is not from this scheme's CertificateAuthority");
  }

  return {
    headers: [],
    challenge: 'Certificate',
    authorities,
    suppose: Claims.from,
    judge({ request }) {
      const certificate = request.certificate?.();
      if (certificate === undefined) return { code: 'CREDENTIALS_MISSING', cause: 'the caller showed no certificate' };
      const known = verdicts.get(certificate) ?? verdictOn(certificate);
      verdicts.set(certificate, known);
      return clock.now() <= known.until
        ? known.verdict
        : { code: 'TOKEN_EXPIRED', cause: 'its certificate has expired' };
    },
  };
}

function claimsIn({ subject, raw, subjectaltname = '', fingerprint, serialNumber }: PeerCertificate): Claims {
  const fields = (subject ?? {}) as unknown as Readonly<Record<string, string | string[] | undefined>>;
  // Node quotes a name as JSON if it holds a comma or the like.
  const names = [...subjectaltname.matchAll(/(?:^|, )([^:,]+):("(?:[^"\\]|\\.)*"|[^,]*)/g)];
  const namesOf = (kind: string): string[] =>
    names.filter((name) => name[1] === kind).map(([, , value = '']) => (value[0] === '"' ? JSON.parse(value) : value));
  const distinguished = (text = ''): string => text.split('\n').reverse().join(', ');
  const certificate = new X509Certificate(raw);
  const common = [fields.CN ?? []].flat().at(-1);
  return Claims.from({
    sub: common ?? namesOf('URI')[0] ?? namesOf('DNS')[0] ?? distinguished(certificate.subject),
    name: common,
    subject: distinguished(certificate.subject),
    issuer: distinguished(certificate.issuer),
    o: fields.O,
    ou: fields.OU,
    c: fields.C,
    email: [...namesOf('email'), ...[fields.emailAddress ?? []].flat()],
    dns: namesOf('DNS'),
    uri: namesOf('URI'),
    thumbprint: fingerprint.replaceAll(':', ''),
    serial: serialNumber,
  });
}
