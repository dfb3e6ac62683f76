import { expect, test } from 'vitest';
import { sign, withSecretScheme } from '../../../test/support/authority.ts';
import { browserPage } from '../../../test/support/browser.ts';
import { check, route, routeAt, serve } from '../../../test/support/gateway.ts';
import { service } from '../../../test/support/network.ts';
import { originTest } from './cors.ts';

const SHOP = 'https://shop.example';
const preflight = (more = {}) => ({
  method: 'OPTIONS',
  headers: { Origin: SHOP, 'Access-Control-Request-Method': 'PUT', ...more },
});

test('in Chromium, an allowed origin reads replies and refusals, and another reads nothing', async (context) => {
  const page = await browserPage(context);
  const [allowed, other] = [await service('page'), await service('page')];
  const backend = await service((_, response) =>
    response.writeHead(200, { 'Access-Control-Allow-Origin': '*' }).end('ok'),
  );
  const more = {
    UpstreamHttpMethod: ['PUT'],
    AuthenticationOptions: { AuthenticationProviderKeys: ['Bearer'] },
    RateLimitOptions: { Limit: 2, Period: '1m' },
  };
  const GlobalConfiguration = { CorsOptions: { AllowedOrigins: [allowed.url], AllowCredentials: true } };
  const { url } = await serve(withSecretScheme([routeAt('/a', backend, more)], { GlobalConfiguration }));
  const ask = (path, token) =>
    page.evaluate(
      ([target, Authorization]) =>
        fetch(target, { method: 'PUT', credentials: 'include', headers: { Authorization } }).then(
          ({ status, headers }) => [status, headers.has('retry-after')],
          () => 'blocked',
        ),
      [url + path, `Bearer ${token}`],
    );
  const token = await sign({});
  await page.goto(other.url);
  expect(await ask('/a', token)).toBe('blocked');
  await page.goto(allowed.url);
  expect([await ask('/a', token), await ask('/a', 'bad'), await ask('/a', token), await ask('/none', token)]).toEqual([
    [200, false],
    [401, false],
    [429, true],
    [404, false],
  ]);
  expect(backend.seen.map(({ method }) => method)).toEqual(['PUT']);
});

test('a preflight finds the route of the request that it announces', async () => {
  const backend = await service();
  const CorsOptions = { AllowedOrigins: [SHOP], AllowedHeaders: ['Version'], AllowedMethods: ['PUT'] };
  const { call, status } = await serve({
    Routes: [
      routeAt('/own', backend),
      routeAt('/a', backend, { CorsOptions }),
      routeAt('/v', backend, { CorsOptions, UpstreamHeaderTemplates: { Version: '2' } }),
    ],
  });
  const headers = {
    'access-control-allow-origin': SHOP,
    'access-control-allow-headers': 'version',
    'access-control-max-age': '600',
  };
  expect(await call('/v', preflight({ 'Access-Control-Request-Headers': 'Version' }))).toMatchObject({
    status: 204,
    headers,
  });
  expect(await status('/a', preflight({ 'Access-Control-Request-Headers': 'version, x-more' }))).toBe(403);
  expect(await status('/a', preflight({ 'Access-Control-Request-Method': 'DELETE' }))).toBe(403);
  expect((await call('/own', preflight())).text).toBe('ok');
  expect((await call('/a')).headers.vary).toBe('Origin');
});

test.each([
  ['https://a.b.shop.example', true],
  ['HTTPS://APP.example', true],
  ['https://shop.example', false],
  ['https://evilshop.example', false],
  ['https://a.shop.example.evil.example', false],
  ['https://evil.example/.shop.example', false],
  ['https://evil.example, https://a.shop.example', false],
  ['https://a.shop.example:8443', false],
  ['http://a.shop.example', false],
  ['null', false],
])('the origin %s is allowed: %s', (origin, expected) => {
  expect(originTest(['https://*.shop.example', 'https://app.example'])(origin)).toBe(expected);
});

test.each([
  { AllowedOrigins: ['*'], AllowCredentials: true },
  { AllowedOrigins: ['shop.example'] },
  { AllowedOrigins: ['https://*example'] },
  { MaxAge: 5 },
])('%j is refused', (CorsOptions) => {
  expect(check({ Routes: [route({ port: 1 }, { CorsOptions })] }).errors).toHaveLength(1);
});
