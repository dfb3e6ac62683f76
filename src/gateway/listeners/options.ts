import { certificateOptions } from '../../config/certificates.ts';
import { anything, list, map, section } from '../../config/options/containers.ts';
import { oneOf, text } from '../../config/options/scalars.ts';

const Certificate = section('The certificate to serve.', certificateOptions);

const tlsOptions = {
  Protocols: oneOf(
    'Http1',
    'Http2',
    'Http1AndHttp2',
    'Http1AndHttp2AndHttp3',
    'Http3',
  )(
    'Unset, `https` offers HTTP/2 and 1.1, and `http` speaks 1.1. On `http`, `Http2` is cleartext HTTP/2, and `Http1AndHttp2` takes either. HTTP/3 is not supported.',
  ),
  SslProtocols: list(
    oneOf('Tls12', 'Tls13', 'None', 'Tls', 'Tls11')('The TLS versions. Those before 1.2 are never offered.'),
  ),
  ClientCertificateMode: oneOf(
    'NoCertificate',
    'AllowCertificate',
    'RequireCertificate',
    'DelayCertificate',
  )(
    'Whether callers are asked for a certificate. Unset, they may send one if a scheme reads it. `DelayCertificate` asks at once.',
  ),
};

export const siteOptions = { Certificate, ...tlsOptions };

const Sni = map(
  section(
    'Settings for one server name, such as `api.example`, `*.example` or `*`. With these, other names are refused.',
    siteOptions,
  ),
);

export const endpointOptions = { Url: text('Its address, as in `--urls`. Required.'), ...siteOptions, Sni };

export const kestrelSections = {
  Kestrel: section("ASP.NET's listeners and certificates.", {
    Endpoints: map(
      section(
        'Listeners, by any name. They replace `ASPNETCORE_URLS` and `Urls`; `--urls` adds to them.',
        endpointOptions,
      ),
    ),
    EndpointDefaults: section('What holds for every listener.', { ...tlsOptions, Sni }),
    Certificates: map(
      section(
        '`Default` serves a listener that has no certificate. Any other serves the names that it is made out to.',
        certificateOptions,
      ),
    ),
    Limits: anything("Kestrel's limits.", { inactive: 'the same limits are set under GlobalConfiguration' }),
  }),
};
