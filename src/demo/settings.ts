import type { DemoServices } from './services.ts';

export function demoFiles(url: string, password: string, { goods, orders }: DemoServices): Record<string, object> {
  const at = (ports: readonly number[]): object => ({
    DownstreamHostAndPorts: ports.map((Port) => ({ Host: '127.0.0.1', Port })),
  });
  const documentAt = (Key: string, Name: string, [port]: readonly number[]): object => ({
    Key,
    Config: [{ Name, Version: 'v1', Url: `http://127.0.0.1:${port}/swagger.json` }],
  });
  const needs = (scope: string): object => ({
    AuthenticationOptions: { AuthenticationProviderKeys: ['Shop'], AllowedScopes: [scope] },
    AddHeadersToRequest: { 'X-Customer': 'Claims[sub] > value' },
  });
  const ofGoods = {
    ...at(goods),
    LoadBalancerOptions: { Type: 'RoundRobin' },
    HealthCheckOptions: { Path: '/health' },
    SwaggerKey: 'goods',
  };
  const ofOrders = {
    ...at(orders),
    QoSOptions: { MinimumThroughput: 3, BreakDuration: 10_000, Timeout: 2000 },
    SwaggerKey: 'orders',
  };
  const route = (Key: string, method: string, path: string, more: object): object => ({
    Key,
    UpstreamHttpMethod: [method],
    UpstreamPathTemplate: path,
    DownstreamPathTemplate: `/api${path}`,
    ...more,
  });
  const inBrowser = (ClientId: string, RedirectUris: string[], AllowedScopes: string[]): object => ({
    ClientId,
    AllowedGrantTypes: 'Code',
    RequireClientSecret: false,
    RedirectUris,
    AllowedScopes,
  });
  const scopes = ['orders.read', 'orders.write'];
  return {
    'ocelot.json': {
      Routes: [
        route('goods', 'GET', '/goods', { ...ofGoods, CacheOptions: { TtlSeconds: 30, Region: 'goods' } }),
        route('good', 'GET', '/goods/{id:int}', {
          ...ofGoods,
          DownstreamPathTemplate: '/api/goods/{id}',
          RateLimitOptions: { Limit: 100, Period: '10s' },
        }),
        route('orders', 'GET', '/orders', { ...ofOrders, ...needs('orders.read') }),
        route('new-order', 'POST', '/orders', { ...ofOrders, ...needs('orders.write') }),
      ],
      Aggregates: [
        {
          UpstreamPathTemplate: '/overview',
          RouteKeys: ['goods', 'orders'],
          Description: 'The goods and your orders, in one call.',
        },
      ],
      SwaggerEndPoints: [documentAt('goods', 'Goods', goods), documentAt('orders', 'Orders', orders)],
      GlobalConfiguration: { RequestIdKey: 'X-Request-Id', SwaggerOptions: { Title: 'Shop APIs', ClientId: 'docs' } },
    },
    'appsettings.json': {
      AllowedHosts: '127.0.0.1;localhost',
      Authentication: { Schemes: { Shop: { Type: 'IdentityServer', Audience: 'shop' } } },
      Administration: { ConsoleClientId: 'console' },
      IdentityServer: {
        IssuerUri: url,
        ApiResources: [
          { Name: 'shop', Scopes: scopes },
          { Name: 'margay-admin', Scopes: ['admin'], UserClaims: ['role'] },
        ],
        Clients: [
          inBrowser('docs', [`${url}/swagger/oauth2-redirect.html`], scopes),
          inBrowser('console', [`${url}/administration/console/`], ['admin']),
          {
            ClientId: 'curl',
            AllowedGrantTypes: 'ResourceOwnerPassword',
            RequireClientSecret: false,
            AllowedScopes: scopes,
          },
        ],
        Users: [{ SubjectId: 'demo', Username: 'demo', Password: password, Roles: ['admin'] }],
      },
    },
  };
}
