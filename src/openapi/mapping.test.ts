import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SECRET } from '../../test/support/authority.ts';
import { folderWith } from '../../test/support/files.ts';
import { check } from '../../test/support/gateway.ts';
import { documentOf, faultsOf, inPath, keyed, operation } from '../../test/support/openapi.ts';
import { explainRequest } from '../gateway/explain.ts';
import { questionOf } from '../gateway/question.ts';
import { docsIn } from './docs.ts';
import { operationsIn } from './document.ts';
import { namesIn, shapeOf } from './paths.ts';

/** Maps a document through routes, each given as upstream, downstream and more. */
async function mapped(document, routes, { endPoint: more, ...settings } = {}) {
  const folder = folderWith({
    'doc.txt': document,
    'ocelot.json': {
      Routes: routes.map((parts) => keyed({ port: 1 }, ...parts)),
      SwaggerEndPoints: [{ Key: 'goods', Config: [{ File: 'doc.txt' }], ...more }],
      ...settings,
    },
  });
  const { compiled, errors } = check(folder);
  expect(errors).toEqual([]);
  const { text, unexposed, fault } = await (await compiled.context.once(docsIn).load()).edition(
    'v1',
    'goods',
    'https://api.test',
  );
  expect(fault).toBeUndefined();
  const result = JSON.parse(text);
  return {
    document: result,
    compiled,
    unexposed,
    operations: operationsIn(result.paths).map(([path, method]) => `${method} ${path}`),
  };
}

const ITEM = documentOf({
  '/api/items/{id}': { parameters: [inPath('id', 'integer')], get: operation({ operationId: 'getItem' }) },
});

test.for([
  ['/shop/{everything}', '/api/{everything}', '/shop/items/{id}'],
  ['/shop/{url}', '/{url}', '/shop/api/items/{id}'],
  ['/item/{number:int}', '/API/Items/{number}/', '/item/{id}'],
  ['/{b}/of/{a}', '/api/{a}/{b}', '/{id}/of/items'],
  ['/item-{n}.json', '/api/items/{n}', '/item-{id}.json'],
  ['/{tenant}/item/{n}', '/api/items/{n}', '/{tenant}/item/{id}'],
  ['/{version}/item/{n}', '/api/items/{n}', '/v1/item/{id}'],
  ['/first', '/api/items/1', '/first'],
])('%s in front of %s gives %s', async ([upstream, downstream, expected]) => {
  const { operations, document } = await mapped(ITEM, [[upstream, downstream]]);
  expect([operations, await faultsOf(document)]).toEqual([[`get ${expected}`], undefined]);
});

test('what is shown is what the real router sends to that operation', async () => {
  const words = fc
    .array(fc.constantFrom('a', 'b', '{x}', '{y}'), { minLength: 1, maxLength: 3 })
    .filter((all) => new Set(all).size === all.length)
    .map((all) => `/${all.join('/')}`);
  const pairs = fc.uniqueArray(fc.tuple(words, words), {
    selector: ([upstream]) => shapeOf(upstream),
    minLength: 1,
    maxLength: 4,
  });
  await fc.assert(
    fc.asyncProperty(words, pairs, async (path, routes) => {
      const sound = routes.filter(([upstream, downstream]) =>
        namesIn(downstream).every((name) => upstream.includes(`{${name}}`)),
      );
      const { document, compiled, unexposed, operations } = await mapped(
        documentOf({ [path]: { get: operation({ parameters: namesIn(path).map((name) => inPath(name)) }) } }),
        sound,
      );
      expect(unexposed.length).toBe(operations.length === 0 ? 1 : 0);
      for (const shown of Object.keys(document.paths)) {
        const { forwarded } = await explainRequest(
          compiled,
          questionOf('GET', shown.replace(/\{\w+\}/g, 'value'), [], '127.0.0.1'),
        );
        expect(new URL(forwarded.url).pathname).toMatch(new RegExp(`^${path.replace(/\{\w+\}/g, '[^/]+')}$`));
      }
    }),
    { numRuns: 150 },
  );
});

test('parameters move between path, query and header as the route moves them', async () => {
  const query = (name) => ({ name, in: 'query', description: name, schema: { type: 'string' } });
  const document = documentOf({
    ...ITEM.paths,
    '/find': { get: operation({ parameters: ['term', 'format', 'page'].map(query) }) },
  });
  const result = await mapped(document, [
    ['/item?number={n}', '/api/items/{n}', { UpstreamHeaderTemplates: { Channel: 'web' } }],
    ['/search/{t}', '/find?term={t}&format=json'],
  ]);
  const shown = (path) =>
    result.document.paths[path].get.parameters.map(
      (parameter) =>
        `${parameter.in} ${parameter.name} ${parameter.description ?? parameter.schema.enum ?? parameter.schema.type}`,
    );
  expect([shown('/item'), shown('/search/{t}')]).toEqual([
    ['query number integer', 'header channel web'],
    ['path t term', 'query page page'],
  ]);
});

test('base path, VirtualDirectory, a changed method and a second route are honoured', async () => {
  const document = { ...ITEM, servers: [{ url: 'http://inner/{base}/', variables: { base: { default: 'v2' } } }] };
  const result = await mapped(document, [
    ['/a/{rest}', '/site/v2/api/{rest}', { VirtualDirectory: '/site' }],
    [
      '/b/{n}',
      '/v2/api/items/{n}',
      { UpstreamHttpMethod: ['Post'], DownstreamHttpMethod: 'Get', UpstreamHost: 'b.test' },
    ],
  ]);
  expect(result.operations).toEqual(['get /a/items/{id}', 'post /b/{id}']);
  expect([
    result.document.servers,
    result.document.paths['/b/{id}'].post.servers,
    await faultsOf(result.document),
  ]).toEqual([[{ url: 'https://api.test' }], [{ url: '//b.test' }], undefined]);
});

test('what is not exposed is reported with its reason, and leaves no trace in the document', async () => {
  const hidden = operation({
    tags: ['inner'],
    requestBody: { content: { 'application/json': { schema: { $ref: '#/components/schemas/Inner' } } } },
  });
  const paths = { '/a': { get: operation(), post: hidden }, '/b': { get: operation() }, '/c': { get: operation() } };
  const routes = [
    ['/a', '/a', { UpstreamHttpMethod: ['Get'] }],
    ['/x/b', '/b'],
    ['/x/{rest}', '/other', { SwaggerKey: undefined, Priority: 5 }],
  ];
  const { unexposed, document } = await mapped(
    documentOf(paths, { tags: [{ name: 'inner' }], components: { schemas: { Inner: {} } } }),
    routes,
  );
  expect(unexposed.map(({ operation, reason }) => `${operation}: ${reason}`)).toEqual([
    'POST /a: the route GET /a leads there, but not with POST',
    'GET /b: the route /x/{rest} takes its requests before /x/b can',
    'GET /c: no route of this document leads to /c',
  ]);
  expect(JSON.stringify(document)).not.toMatch(/inner/i);
});

test("security is the route's, and what a claim fills is not asked of the caller", async () => {
  const Schemes = {
    Jwt: { Secret: SECRET, ValidateIssuer: false, ValidateAudience: false },
    Key: { ApiKeys: [{ Name: 'a', Secret: 'k'.repeat(32) }] },
  };
  const securitySchemes = { Jwt: { type: 'http', scheme: 'basic' } };
  const parameters = [{ name: 'x-user', in: 'header', schema: {} }];
  const document = documentOf(
    { '/a': { get: operation({ parameters }) }, '/b': { get: operation() } },
    { security: [{ Jwt: [] }], components: { securitySchemes } },
  );
  const guarded = {
    AuthenticationOptions: { AuthenticationProviderKeys: ['Jwt', 'Key'], AllowedScopes: ['read'] },
    AddHeadersToRequest: { 'X-User': 'Claims[sub] > value' },
  };
  const { paths, components } = (
    await mapped(
      document,
      [
        ['/a', '/a', guarded],
        ['/b', '/b'],
      ],
      { Authentication: { Schemes } },
    )
  ).document;
  expect(paths['/a'].get).toEqual(
    operation({ security: [{ Jwt_2: [] }, { Key: [] }], description: 'Needs the scope `read`.' }),
  );
  expect(paths['/b'].get.security).toEqual([{ Jwt: [] }]);
  expect(components.securitySchemes).toEqual({
    ...securitySchemes,
    Jwt_2: { type: 'http', scheme: 'bearer' },
    Key: { type: 'apiKey', in: 'header', name: 'x-api-key' },
  });
});

test('Swagger 2 in YAML keeps its form, its circles and its remote references', async () => {
  const yaml = `
swagger: 2.0
info: { title: Old, version: '1' }
basePath: /api
paths:
  /tree: { get: { responses: { 200: { description: Fine., schema: { $ref: '#/definitions/Tree' } } } } }
definitions:
  Tree: { properties: { next: { $ref: '#/definitions/Tree' }, far: { $ref: 'http://127.0.0.1:1/far.json' } } }`;
  const { document, operations } = await mapped(yaml, [['/{rest}', '/api/{rest}']], {
    endPoint: { HostOverride: 'edge.test/v1' },
  });
  expect([operations, document]).toMatchObject([
    ['get /tree'],
    {
      swagger: '2.0',
      host: 'edge.test',
      basePath: '/v1',
      schemes: ['https'],
      definitions: { Tree: { properties: { far: { $ref: 'http://127.0.0.1:1/far.json' } } } },
    },
  ]);
});

test("the add-on's switches leave the document, its servers or its schemas alone", async () => {
  const document = { ...ITEM, servers: [{ url: 'http://inner/v2' }], components: { schemas: { Unused: {} } } };
  const withSwitches = async (endPoint) =>
    (await mapped(document, [['/shop/{rest}', '/api/{rest}']], { endPoint })).document;
  expect(await withSwitches({ TransformByOcelotConfig: false })).toEqual(document);
  expect(
    await withSwitches({ TakeServersFromDownstreamService: true, RemoveUnusedComponentsFromScheme: false }),
  ).toMatchObject({ servers: document.servers, components: document.components, paths: { '/shop/items/{id}': {} } });
});
