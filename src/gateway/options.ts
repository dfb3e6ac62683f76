import { list, map, section } from '../config/options/containers.ts';
import { flag, InvalidValue, integer, integerIn, scalar, text } from '../config/options/scalars.ts';
import { parseTemplate } from '../routing/template-syntax.ts';
import { hostName, hostOptions, shareOptions } from '../services/written-host.ts';
import { quote } from '../text.ts';
import { isToken } from './header-list.ts';

const template = scalar('template', { type: 'string', pattern: '^(/|\\$\\{|$)' }, parseTemplate);

export const httpMethod = scalar('method', { type: 'string' }, (written) => {
  if (isToken(written.trim())) return written.trim().toUpperCase();
  throw new InvalidValue(
    `${quote(written)} is not an HTTP method.`,
    'Write each method on its own, as in ["GET", "POST"].',
  );
});

const scheme = scalar(
  'http, https, ws or wss',
  { anyOf: [{ enum: ['http', 'https', 'ws', 'wss'] }, { type: 'string' }] },
  (written) => {
    const name = written.trim().toLowerCase();
    if (/^(http|ws)s?$/.test(name)) return name;
    throw new InvalidValue(
      `${quote(written)} is not a scheme that Margay speaks.`,
      'Use http or https.',
      'EXTENSION_UNDEFINED',
    );
  },
);

/** When a route, or an aggregate, applies. */
export const matchOptions = {
  UpstreamPathTemplate: template('The path, and perhaps the query, that a request must have. Required.', {
    formerly: ['UpstreamTemplate'],
  }),
  UpstreamHttpMethod: list(httpMethod('The methods that the route takes. None means any.')),
  UpstreamHost: text("The request's host name, in any letter case. With a port, that must match too."),
  UpstreamHeaderTemplates: map(text('Headers that the request must have. `{header:name}` captures a value.')),
  RouteIsCaseSensitive: flag('Whether letter case counts in path, query and header templates.', {
    default: false,
    formerly: ['ReRouteIsCaseSensitive'],
  }),
  Priority: integer('Higher is tried first; ties keep their order. A template that is exactly `/{x}` always has 0.', {
    default: 1,
  }),
};

export const destinationOptions = {
  Key: text('A name for the route, by which aggregates and the `RouteKeys` of global options choose it.'),
  DownstreamPathTemplate: template(
    'The path, and perhaps the query, that the service gets. Required, except beside `GrpcOptions.Method`.',
  ),
  DownstreamHttpMethod: httpMethod("The method that the service gets, in place of the caller's."),
  DownstreamScheme: scheme("The service's scheme. Unset keeps that of the request."),
  DownstreamHostAndPorts: list(section("The service's instances.", { ...hostOptions, ...shareOptions })),
  DownstreamHost: hostName('From Ocelot 2: the one host.'),
  DownstreamPort: integer('From Ocelot 2: its port.'),
};

/** What holds for every request, before any route is chosen. Times are in seconds. */
export const listenerOptions = {
  MaxRequestHeadersTotalSize: integerIn(1024, 1_048_576)(
    "Bytes of a request's line and headers; past it, 414 or 431.",
    { default: 65_536 },
  ),
  MaxRequestHeaderCount: integerIn(1, 999)('Header lines in a request; past it, 431.', { default: 200 }),
  RequestHeadersTimeout: integerIn(1, 86_400)('Seconds that a caller has to send its headers; then 408.', {
    default: 30,
  }),
  ResponseSendTimeout: integerIn(1)(
    'Seconds that a caller may go without reading its reply; then the connection is closed.',
    { default: 60 },
  ),
  KeepAliveTimeout: integerIn(1, 86_400)(
    "Seconds that a caller's idle connection is kept. The default outlasts a load balancer's pool.",
    { default: 130 },
  ),
  HandshakeTimeout: integerIn(1, 86_400)(
    'Seconds that a caller has for its TLS handshake, or to say whether it speaks HTTP/2.',
    { default: 10 },
  ),
  Http2MaxStreams: integerIn(1, 10_000)("Requests at one time on a caller's HTTP/2 connection; further ones wait.", {
    default: 100,
  }),
  Http2MaxResets: integerIn(1)(
    'Unanswered requests that a caller may reset in 10 s on one connection; past it, the connection is closed.',
    { default: 500 },
  ),
  MaxWebSockets: integerIn(0)('WebSockets that are open at one time in each process; past it, 503.', {
    default: 50_000,
  }),
  MaxConnections: integerIn(1)(
    'HTTP/1 connections on a listener; past it, the oldest without a request is closed, or the new one gets 503.',
    { default: 60_000 },
  ),
  MaxPendingRequests: integerIn(1)(
    'Requests in each process whose reply has not begun; past it, 503. Health probes are exempt.',
    { default: 5000 },
  ),
  FastLane: flag("Read plain HTTP/1.1 requests without Node's parser, which still gets all others.", { default: true }),
  DrainDelay: integerIn(0, 3600)(
    'Seconds for which new requests are still taken after `SIGTERM`, so that a load balancer can notice.',
    { default: 0 },
  ),
  DrainTimeout: integerIn(0)('Seconds that requests in flight get to finish after `SIGTERM`.', { default: 30 }),
  AccessLog: flag('Write one log line for each request. `--access-log` does the same.', { default: false }),
};

export const hostSections = {
  Urls: text('Where to listen, unless `--urls` or `ASPNETCORE_URLS` says. Read at start only.', {
    default: 'http://127.0.0.1:5000',
  }),
  AllowedHosts: list(
    text(
      'As in ASP.NET: the host names that are served, joined by `;`. `*.example.com` takes its subdomains. Others get 400.',
    ),
    { default: ['*'] },
  ),
};
