import { expect, test } from 'vitest';
import { route, routeAt, serve } from '../../test/support/gateway.ts';
import { service } from '../../test/support/network.ts';

test('a POST cannot borrow the method of a protected route, and is otherwise left alone', async () => {
  const backend = await service();
  const { status } = await serve({
    Authentication: { Schemes: { key: { ApiKeys: [{ Secret: 'a-key-that-is-long-enough' }] } } },
    Routes: [
      routeAt('/items', backend, { UpstreamHttpMethod: ['POST', 'PATCH'] }),
      routeAt('/items', backend, {
        UpstreamHttpMethod: ['DELETE'],
        AuthenticationOptions: { AuthenticationProviderKey: 'key' },
      }),
    ],
  });
  const send = (path, headers) => status(path, { method: 'POST', headers });
  for (const name of ['X-HTTP-Method-Override', 'x-http-method', 'X-Method-Override', 'X_HTTP_Method_Override'])
    for (const value of ['DELETE', 'patch, delete']) expect(await send('/items', { [name]: value })).toBe(400);
  for (const query of ['_method=DELETE', 'a=1&%5Fmethod=%64elete', '.method=DELETE'])
    expect(await send(`/items?${query}`)).toBe(400);
  expect(backend.seen).toEqual([]);
  expect([
    await send('/items', { 'X-HTTP-Method-Override': 'PATCH' }),
    await send('/items?payment_method=delete'),
  ]).toEqual([200, 200]);
});

test('with TrustedProxies, a stranger cannot name another URL for the service', async () => {
  const backend = await service();
  const { status } = await serve({ Routes: [route(backend)], GlobalConfiguration: { TrustedProxies: ['192.0.2.1'] } });
  await status('/', { headers: { 'X-Original-URL': '/admin', X_Rewrite_URL: '/admin' } });
  expect(backend.seen[0].rawHeaders).not.toContain('/admin');
});
