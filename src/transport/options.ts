import { section } from '../config/options/containers.ts';
import { groupOf } from '../config/options/group.ts';
import { flag, InvalidValue, integer, integerIn, oneOf, scalar } from '../config/options/scalars.ts';
import { quote } from '../text.ts';
import { tlsOptions } from './tls.ts';

export const handlerOptions = {
  AllowAutoRedirect: flag("Follow the service's redirects instead of passing them to the caller.", { default: false }),
  UseCookieContainer: flag('In Ocelot, one cookie jar for all callers of the route.', {
    inactive: "a shared jar would give one caller's session to another, so cookies pass through to their owner",
  }),
  UseProxy: flag(
    'Reach the service through the proxy in `HTTP_PROXY`, `HTTPS_PROXY` or `ALL_PROXY`, unless `NO_PROXY` lists it.',
    { default: false },
  ),
  UseTracing: flag(
    '`false` keeps the route out of OpenTelemetry traces. `true` starts a `traceparent` even where nothing is exported.',
  ),
  MaxConnectionsPerServer: integer(
    'Connections from this route to each host; further requests wait. 0 or less means no limit.',
    { default: 0 },
  ),
  PooledConnectionLifetimeSeconds: integer(
    'Seconds after which a connection is no longer reused. 0 means never reuse; below 0, no limit.',
    { default: 120 },
  ),
  PooledConnectionIdleTimeoutSeconds: integerIn(0)(
    "Seconds that an unused connection is kept, or less if the service's `Keep-Alive` header says so.",
    { default: 60 },
  ),
};

const httpVersion = scalar('version', { type: ['string', 'number'] }, (written) => {
  if (/^\d(\.\d)?$/.test(written.trim())) return written.trim();
  throw new InvalidValue(`${quote(written)} is not an HTTP version.`, 'Use 1.0, 1.1, 2.0 or 3.0.');
});

const versionPolicy = oneOf('RequestVersionOrLower', 'RequestVersionExact', 'RequestVersionOrHigher');

export const versionOptions = {
  DownstreamHttpVersion: httpVersion(
    'The HTTP version toward the service: `1.1` or `2.0`. gRPC always takes 2, and WebSockets 1.1.',
    { default: '1.1' },
  ),
  DownstreamHttpVersionPolicy: versionPolicy('What to do where the service lacks that version.', {
    default: 'RequestVersionOrLower',
  }),
};

/** Valid on a route and under `GlobalConfiguration`. */
export const callOptions = {
  Timeout: integer("Seconds to wait for the headers of the service's reply; then 503. 0 or less means not set.", {
    default: 90,
  }),
  ConnectTimeout: integerIn(1)('Seconds to wait for a connection to a host; then the next host, or 502.', {
    default: 10,
  }),
  MaxResponseHeadersSize: integerIn(1024, 1_048_576)("Bytes of a reply's headers; past it, 502.", { default: 65_536 }),
};

export const routeOptions = {
  ...callOptions,
  ...versionOptions,
  DangerousAcceptAnyServerCertificateValidator: flag("Do not verify the service's TLS certificate.", {
    default: false,
  }),
  DownstreamTlsOptions: section('How TLS toward the service is set up.', tlsOptions),
  HttpHandlerOptions: section('How connections to the service are made and kept.', handlerOptions),
};

export const globalOptions = {
  ...callOptions,
  HttpHandlerOptions: groupOf(routeOptions.HttpHandlerOptions),
  DownstreamTlsOptions: groupOf(routeOptions.DownstreamTlsOptions),
};
