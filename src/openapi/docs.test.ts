import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { sign, withSecretScheme } from '../../test/support/authority.ts';
import { manualClock } from '../../test/support/clock.ts';
import { margay } from '../../test/support/command.ts';
import { consul } from '../../test/support/consul.ts';
import { folderWith } from '../../test/support/files.ts';
import { check, serve } from '../../test/support/gateway.ts';
import { service } from '../../test/support/network.ts';
import { documented, documentOf, endPoint, faultsOf, inPath, keyed, operation } from '../../test/support/openapi.ts';

const ref = (name) => ({ $ref: `#/components/schemas/${name}` });
const giving = (schema, more) => ({
  get: { responses: { 200: { description: 'Fine.', content: { 'application/json': { schema } } } }, ...more },
});
const SIMPLE = documentOf({ '/a': { get: operation() } });

async function docsOf(document, { SwaggerOptions, ...global } = {}, more = {}, options = {}) {
  const goods = await documented(document);
  const settings = {
    Routes: [keyed(goods, '/goods/{rest}', '/{rest}')],
    SwaggerEndPoints: [endPoint('goods', goods)],
    GlobalConfiguration: { SwaggerOptions, ...global },
    ...more,
  };
  const gateway = await serve(settings, options);
  return { ...gateway, goods, settings, read: (extra) => gateway.call('/swagger/docs/v1/goods', extra) };
}

test('a document is fetched once for all readers, and again when it is old', async () => {
  const clock = manualClock();
  const { read, goods, status } = await docsOf(SIMPLE, {}, {}, { clock });
  await Promise.all([read(), read(), read()]);
  expect(goods.seen).toHaveLength(1);
  clock.advance(60_000);
  await read();
  expect([
    goods.seen.length,
    await status('/swagger/docs/v2/goods'),
    await status('/swagger/margay/..%2fpackage.json'),
  ]).toEqual([2, 404, 404]);
});

test.for([
  [{}, { Host: 'shop.test' }, 'http://shop.test'],
  [
    {},
    { 'X-Forwarded-Proto': 'https', 'X-Forwarded-Host': 'api.test', 'X-Forwarded-Prefix': '/edge' },
    'https://api.test/edge',
  ],
  [{ TrustedProxies: ['10.0.0.1'] }, { Host: 'shop.test', 'X-Forwarded-Host': 'other.test' }, 'http://shop.test'],
  [{ BaseUrl: 'https://api.test' }, { Host: 'api.test' }, 'https://api.test'],
  [{ BaseUrl: 'http://localhost:5000' }, { Host: 'shop.test' }, 'http://shop.test'],
  [{ SwaggerOptions: { ServerUrl: 'https://fixed.test/' } }, {}, 'https://fixed.test'],
  [{}, { 'X-Forwarded-Host': '"><script>' }, 'http://localhost'],
])('with %j and %j the server is %s', async ([global, headers, url]) => {
  expect((await (await docsOf(SIMPLE, global)).read({ headers })).json.servers).toEqual([{ url }]);
});

test.for([
  ['is down', undefined, 'could not be reached'],
  ['answers 500', (_, response) => response.writeHead(500).end(), 'answered 500'],
  ['serves a page', '<html>', 'neither Swagger 2 nor OpenAPI'],
  ['serves half a document', '{"openapi":', 'not well-formed JSON'],
  ['serves too much', ' '.repeat(50_000), 'over MaxDocumentSize'],
  ['serves a circle of aliases', 'openapi: 3.0.0\npaths: &a { x: *a }', 'not well-formed'],
  ['serves the wrong shapes', JSON.stringify(documentOf({ '/a': { get: { parameters: 5 } } })), 'structure'],
])('a service that %s spoils only its own entry', async ([, answer, why]) => {
  const [goods, broken] = [await documented(SIMPLE), await service(answer)];
  if (answer === undefined) broken.stop();
  const gateway = await serve({
    Routes: [
      keyed(goods, '/goods/{rest}', '/{rest}'),
      keyed(broken, '/broken/{rest}', '/{rest}', { SwaggerKey: 'broken' }),
    ],
    SwaggerEndPoints: [endPoint('broken', broken), endPoint('goods', goods)],
    GlobalConfiguration: { SwaggerOptions: { MaxDocumentSize: 40_000 } },
  });
  const reply = await gateway.call('/swagger/docs/v1/broken');
  expect([reply.status, reply.json.detail, reply.text.includes('127.0.0.1')]).toEqual([
    502,
    expect.stringContaining(why),
    false,
  ]);
  expect((await gateway.call('/swagger/docs/all/all')).json).toMatchObject({
    info: { description: expect.stringContaining(why) },
    paths: { '/goods/a': {} },
  });
});

test('a document is found through the registry, and the others are still mapped', async (context) => {
  const [agent, goods] = [await consul(context), await documented(SIMPLE)];
  await agent.register('goods', goods);
  const gateway = await serve({
    Routes: [
      keyed([], '/goods/{rest}', '/{rest}', { ServiceName: 'goods' }),
      keyed(goods, '/other/{rest}', '/{rest}', { SwaggerKey: 'other' }),
    ],
    SwaggerEndPoints: [
      { Key: 'goods', Config: [{ Service: { Name: 'goods', Path: '/swagger.json' } }] },
      endPoint('other', goods),
    ],
    GlobalConfiguration: { ServiceDiscoveryProvider: agent.provider() },
  });
  expect(Object.keys((await gateway.call('/swagger/docs/all/all')).json.paths)).toEqual(['/goods/a', '/other/a']);
});

test('behind a scheme, no document or list is given without its token and scope', async () => {
  const { Authentication } = withSecretScheme([]);
  const [name] = Object.keys(Authentication.Schemes);
  const global = {
    AuthenticationOptions: { AllowAnonymous: true },
    SwaggerOptions: { AuthenticationProviderKeys: [name], AllowedScopes: ['docs'] },
  };
  const { status, call, settings } = await docsOf(SIMPLE, global, { Authentication });
  const tokens = [undefined, await sign({ scope: 'other' }), await sign({ scope: 'docs' })];
  for (const path of ['/swagger/docs', '/swagger/docs/v1/goods', '/swagger/docs/all/all'])
    expect(await Promise.all(tokens.map((token) => status(path, { token })))).toEqual([401, 403, 200]);
  const preflight = { method: 'OPTIONS', headers: { Origin: 'http://a.test', 'Access-Control-Request-Method': 'GET' } };
  expect([await status('/swagger/docs/v1/goods', preflight), (await call('/swagger')).text.includes('goods')]).toEqual([
    404,
    false,
  ]);
  expect(check({ ...settings, Authentication: undefined }).errors).toEqual(['SCHEME_UNDEFINED']);
});

test('the merged document shares what is alike, renames what clashes, and has the aggregates', async () => {
  const serviceWith = (type) =>
    documented(
      documentOf(
        {
          '/{id}': giving(ref('Page'), {
            operationId: 'find',
            parameters: [{ ...inPath('id'), description: 'Whose.' }],
          }),
        },
        {
          components: {
            schemas: {
              Page: { properties: { item: ref('Item'), error: ref('Error') } },
              Item: { type },
              Error: { type: 'object' },
            },
          },
        },
      ),
    );
  const [goods, orders] = [await serviceWith('string'), await serviceWith('integer')];
  const gateway = await serve({
    Routes: [
      keyed(goods, '/goods/{user}', '/{user}', { Key: 'g', ParametersMap: { user: 'id' } }),
      keyed(orders, '/orders/{user}', '/{user}', { SwaggerKey: 'orders', Key: 'o' }),
    ],
    Aggregates: [{ UpstreamPathTemplate: '/both/{user}', RouteKeys: ['g', 'o'], Description: 'Both.' }],
    SwaggerEndPoints: [endPoint('goods', goods), endPoint('orders', orders)],
  });
  const { json } = await gateway.call('/swagger/docs/all/all');
  expect([Object.keys(json.components.schemas), await faultsOf(json)]).toEqual([
    ['Page', 'Item', 'Error', 'orders_Page', 'orders_Item'],
    undefined,
  ]);
  expect(json.components.schemas.orders_Page.properties).toEqual({ item: ref('orders_Item'), error: ref('Error') });
  expect(json.paths['/orders/{id}'].get).toMatchObject({ operationId: 'orders_find', tags: ['orders'] });
  expect(json.paths['/both/{user}'].get).toMatchObject({
    description: 'Both.',
    parameters: [{ name: 'user', description: 'Whose.' }],
    responses: {
      200: { content: { 'application/json': { schema: { properties: { g: ref('Page'), o: ref('orders_Page') } } } } },
    },
  });
});

test('margay openapi writes a document and names what is left out, or fails for a service that is down', async () => {
  const goods = await documented(documentOf({ '/a': { get: operation() }, '/inner': { get: operation() } }));
  const cwd = folderWith({
    'ocelot.json': { Routes: [keyed(goods, '/a', '/a')], SwaggerEndPoints: [endPoint('goods', goods)] },
  });
  const { code, stderr } = await margay(['openapi', '-o', 'api.yaml', '--server', 'https://api.test'], { cwd });
  expect([code, stderr, readFileSync(join(cwd, 'api.yaml'), 'utf8')]).toEqual([
    0,
    expect.stringContaining('GET /inner is left out: no route'),
    expect.stringContaining('url: https://api.test'),
  ]);
  expect(Object.keys(JSON.parse((await margay(['openapi', 'goods'], { cwd })).stdout).paths)).toEqual(['/a']);
  goods.stop();
  expect(await margay(['openapi'], { cwd })).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('could not be reached'),
  });
});

test('margay init makes routes for just what a document names, and overwrites nothing', async () => {
  const security = [{ Token: [] }];
  const paths = {
    '/items/{item-id}': { parameters: [inPath('item-id')], get: operation(), delete: operation({ security }) },
    '/items/{item-id}/cost': { get: operation({ security, parameters: [inPath('item-id')] }) },
  };
  const goods = await documented(documentOf(paths, { servers: [{ url: '/api' }] }));
  const cwd = folderWith();
  expect((await margay(['init', 'edge', '--from', `${goods.url}/swagger.json`], { cwd })).code).toBe(0);
  expect(check(join(cwd, 'edge')).errors).toEqual([]);
  const gateway = await serve(join(cwd, 'edge'));
  expect((await gateway.call('/items/7')).text).toBe('/api/items/7');
  expect([
    await gateway.status('/items/7', { method: 'DELETE' }),
    await gateway.status('/items/7/cost'),
    await gateway.status('/items/7/inner'),
  ]).toEqual([401, 401, 404]);
  expect(await margay(['init', 'edge'], { cwd })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('already there'),
  });
  await margay(['init'], { cwd });
  expect(check(cwd).problems).toEqual([]);
});
