import { expect, test } from 'vitest';
import { routeAt, serve } from '../../../test/support/gateway.ts';
import { service } from '../../../test/support/network.ts';

test("they are off unless asked for, yield to the service's own, and are on the gateway's answers too", async () => {
  const backend = await service((_, response) =>
    response.writeHead(200, { Server: 'Kestrel', 'X-Frame-Options': 'SAMEORIGIN' }).end(),
  );
  const Routes = [
    routeAt('/on', backend, { SecurityHeadersOptions: { ReferrerPolicy: '' } }),
    routeAt('/off', backend, { SecurityHeadersOptions: { Enabled: false } }),
  ];
  const { call } = await serve({
    Routes,
    GlobalConfiguration: { SecurityHeadersOptions: { ContentSecurityPolicy: "default-src 'none'" } },
  });
  const summary = async (path) => {
    const { headers } = await call(path);
    return ['server', 'x-frame-options', 'referrer-policy', 'content-security-policy'].map((name) => headers[name]);
  };
  expect(await summary('/on')).toEqual([undefined, 'SAMEORIGIN', undefined, "default-src 'none'"]);
  expect(await summary('/off')).toEqual(['Kestrel', 'SAMEORIGIN', undefined, undefined]);
  expect(await summary('/none')).toEqual([undefined, 'DENY', 'no-referrer', "default-src 'none'"]);
});
