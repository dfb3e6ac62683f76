import { expect, test } from 'vitest';
import { withSecretScheme } from '../../test/support/authority.ts';
import { check, route, routeAt } from '../../test/support/gateway.ts';

const HOST = { port: 1 };
const GUARD = { AuthenticationOptions: { AuthenticationProviderKey: 'Bearer' } };
const problemsOf = (...routes) => check(withSecretScheme(routes)).problems;

test('a route that another always takes from is found, with the priority that mends it', () => {
  const routes = [routeAt('/users/{id}', HOST), routeAt('/users/me', HOST)];
  expect(problemsOf(...routes)).toMatchObject([
    {
      code: 'ROUTE_UNREACHABLE',
      path: 'Routes[1].UpstreamPathTemplate',
      message: expect.stringContaining('"Priority": 2'),
    },
  ]);
  expect(problemsOf(routes[0], { ...routes[1], Priority: 2 })).toEqual([]);
  expect(problemsOf(routeAt('/users/{id:int}', HOST), routeAt('/users/{name}', HOST))).toEqual([]);
});

test('the same template and method twice is an error', () => {
  const [get, post] = ['GET', 'POST'].map((UpstreamHttpMethod) => routeAt('/a', HOST, { UpstreamHttpMethod }));
  expect(problemsOf(get, post)).toEqual([]);
  expect(problemsOf(get, get)).toMatchObject([{ severity: 'error', code: 'ROUTE_REPEATED' }]);
});

test('a placeholder that nothing fills is found', () => {
  expect(problemsOf(routeAt('/a/{Id}', HOST, { DownstreamPathTemplate: '/b/{id}' }))).toMatchObject([
    { code: 'PLACEHOLDER_UNDEFINED', message: expect.stringContaining('did you mean {Id}?') },
  ]);
});

test("an open route to a protected route's target is found, with a request that shows it", () => {
  const admin = routeAt('/admin/{x}', HOST, { DownstreamPathTemplate: '/api/admin/{x}', ...GUARD });
  const open = { UpstreamPathTemplate: '/public/{rest}', DownstreamPathTemplate: '/api/{rest}' };
  expect(problemsOf(admin, route(HOST, open))).toMatchObject([
    { code: 'TARGET_EXPOSED', message: expect.stringContaining('GET /public/admin/x') },
  ]);
  expect(problemsOf(admin, route({ port: 2 }, open))).toEqual([]);
  expect(problemsOf(admin, route(HOST, { ...open, ...GUARD }))).toEqual([]);
  expect(problemsOf(routeAt('/admin/{x}', HOST, GUARD), route(HOST))).toEqual([]);
});

test('a group key that no route has is found', () => {
  const GlobalConfiguration = { AuthenticationOptions: { ...GUARD.AuthenticationOptions, RouteKeys: ['Orders'] } };
  const { problems } = check(withSecretScheme([routeAt('/a', HOST, { Key: 'orders' })], { GlobalConfiguration }));
  expect(problems).toMatchObject([{ code: 'ROUTE_KEY_UNDEFINED', message: expect.stringContaining('Letter case') }]);
});
