import { once } from 'node:events';
import { request as requestOverTls } from 'node:https';
import { expect, test } from 'vitest';
import { sign, withSecretScheme } from './support/authority.ts';
import { route, serve } from './support/gateway.ts';
import { framed, grpcClient, grpcService, LIBRARY_PROTO } from './support/grpc.ts';
import { CLEARTEXT_HTTP2, endpoint, http2Client } from './support/http2.ts';
import { call, service } from './support/network.ts';
import { pki } from './support/pki.ts';
import { openWebSocket, webSocketService } from './support/websocket.ts';

const METHOD = '/library.Library/GetBook';
const AS_HTTP = { 0: 200, 7: 403, 8: 429, 16: 401 };

const overHttp1 = async ({ url }, headers) => (await call(url, '/', { headers })).status;

/** Each gives the service, what its route needs, and a caller that returns an HTTP status. */
const PROTOCOLS = {
  'HTTP/1.1': [service, {}, overHttp1],
  HTTPS: [
    service,
    {},
    async ({ secureUrl, ca }, headers) =>
      (await once(requestOverTls(secureUrl, { ca, headers, agent: false }).end(), 'response'))[0].resume().statusCode,
  ],
  'HTTP/2': [
    service,
    {},
    async ({ secureUrl, ca }, headers) => (await http2Client(secureUrl, { ca }).call('/', { headers })).status,
  ],
  'cleartext HTTP/2': [service, {}, async ({ url }, headers) => (await http2Client(url).call('/', { headers })).status],
  WebSocket: [
    webSocketService,
    {},
    async ({ secureUrl, ca }, headers) => {
      const { status } = await openWebSocket(secureUrl, { ca, headers });
      return status === 101 ? 200 : status;
    },
  ],
  gRPC: [
    grpcService,
    {},
    async ({ secureUrl, ca }, headers) => AS_HTTP[(await grpcClient(secureUrl, ca).get({}, headers)).code],
  ],
  'gRPC-Web': [
    grpcService,
    { GrpcOptions: { Web: true } },
    async ({ url }, headers) => {
      const reply = await call(url, METHOD, {
        method: 'POST',
        body: framed({}),
        headers: { ...headers, 'Content-Type': 'application/grpc-web' },
      });
      return AS_HTTP[reply.headers['grpc-status'] ?? /grpc-status:(\d+)/.exec(reply.text)[1]];
    },
  ],
  'JSON to gRPC': [
    grpcService,
    { UpstreamPathTemplate: '/', DownstreamPathTemplate: null, GrpcOptions: { Proto: LIBRARY_PROTO, Method: METHOD } },
    overHttp1,
  ],
};

test.for(Object.entries(PROTOCOLS))('every protection holds on %s', async ([, [startService, more, ask]], context) => {
  const { ca, local } = pki(context);
  const backend = await startService();
  const protections = {
    SecurityOptions: { IPBlockedList: ['192.0.2.66'] },
    AuthenticationOptions: { AllowedScopes: ['shop'] },
    RouteClaimsRequirement: { role: 'customer' },
    RateLimitOptions: { Limit: 1, Period: '1h', ClientIdClaim: 'sub' },
  };
  const Kestrel = { ...CLEARTEXT_HTTP2, ...endpoint({ Certificate: local.files }) };
  const settings = withSecretScheme([route(backend, { ...protections, ...more })], {
    Kestrel,
    GlobalConfiguration: { TrustedProxies: ['127.0.0.1'] },
  });
  const {
    urls: [url, secureUrl],
  } = await serve(settings);
  const as = async (sub, claims, headers) => {
    const authorization = `Bearer ${await sign({ sub, scope: 'shop', role: 'customer', ...claims })}`;
    return ask({ url, secureUrl, ca }, { authorization, ...headers });
  };

  expect({
    address: await as('a', {}, { 'x-forwarded-for': '192.0.2.66' }),
    noToken: await ask({ url, secureUrl, ca }, {}),
    wrongToken: await as('b', { aud: 'other' }),
    scope: await as('c', { scope: 'other' }),
    claim: await as('d', { role: 'other' }),
    admitted: await as('e'),
    limit: await as('e'),
  }).toEqual({ address: 403, noToken: 401, wrongToken: 401, scope: 403, claim: 403, admitted: 200, limit: 429 });
  expect(backend.seen ?? backend.accepted ?? backend.calls).toHaveLength(1);
});
