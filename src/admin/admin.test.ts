import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { expect, test } from 'vitest';
import { accountServer } from '../../test/support/accounts.ts';
import { ADMIN, administered } from '../../test/support/admin.ts';
import { repliesTo, routeTo, soon } from '../../test/support/consul.ts';
import { folderWith, write } from '../../test/support/files.ts';
import { route, routeAt } from '../../test/support/gateway.ts';
import { client } from '../../test/support/identity.ts';
import { eventually, freePort, service } from '../../test/support/network.ts';
import { visitorOf } from '../../test/support/visitor.ts';

const codesIn = ({ status, json }) => [status, ...new Set(json.map(({ code }) => code))];

test("the configuration is read and replaced in Ocelot's shape, and no file is written to", async () => {
  const [a, b] = [await service('a'), await service('b')];
  const more = {
    QoSOptions: { Timeout: 5000 },
    SecurityOptions: { IPAllowedList: ['127.0.0.1'] },
    UpstreamHeaderTransform: { 'X-Team': 'blue' },
  };
  const { admin, call, folder } = await administered({ ReRoutes: [route(a, more)] });
  const file = readFileSync(join(folder, 'ocelot.json'), 'utf8');
  const { json } = await admin('GET', '/configuration');
  expect(json).toMatchObject({
    routes: [
      {
        upstreamPathTemplate: '/{rest}',
        qoSOptions: { timeout: 5000 },
        securityOptions: { ipAllowedList: ['127.0.0.1'] },
        upstreamHeaderTransform: { 'X-Team': 'blue' },
      },
    ],
    aggregates: [],
    globalConfiguration: {},
  });
  json.routes[0].downstreamHostAndPorts[0].port = b.port;
  expect(await admin('POST', '/configuration', json)).toMatchObject({ status: 200, json });
  expect([(await call('/x')).text, readFileSync(join(folder, 'ocelot.json'), 'utf8')]).toEqual(['b', file]);
});

test('a change outlives a restart, until the files change', async () => {
  const settings = { Routes: [route(await service('file'))] };
  const first = await administered(settings);
  await first.admin('POST', '/configuration', { Routes: [route(await service('api'))] });
  await first.close();
  const second = await administered(settings, { folder: first.folder });
  const served = async () => (await second.call('/x')).text;
  expect(await served()).toBe('api');
  for (const [Routes, text] of [
    [[route(await service('edited'))], 'edited'],
    [settings.Routes, 'file'],
  ]) {
    write(join(first.folder, 'ocelot.json'), { Administration: ADMIN, Routes });
    await soon(served, text);
    await eventually(async () =>
      expect((await second.admin('GET', '/versions')).json[0]).toMatchObject({ author: 'files', isServed: true }),
    );
  }
});

test('a faulty change is refused with its causes, and never saved', async () => {
  const goods = await service();
  const { admin, status } = await administered({ Routes: [route(goods)] });
  const send = async (body) => codesIn(await admin('POST', '/configuration', body));
  expect(await send('{"Routes": [')).toEqual([400, 'SYNTAX_INVALID']);
  expect([await send(''), await send({})]).toEqual([
    [400, 'FILE_EMPTY'],
    [400, 'ROUTES_MISSING'],
  ]);
  expect(
    await send({ Routes: [route(goods, { AuthenticationOptions: { AuthenticationProviderKey: 'None' } })] }),
  ).toEqual([400, 'SCHEME_UNDEFINED']);
  expect((await admin('POST', '/routes', '{}],"Plugins":[{}')).status).toBe(400);
  expect((await admin('POST', '/configuration?dry_run=true', { Routes: [] })).status).toBe(400);
  expect([(await admin('GET', '/versions')).json.length, await status('/x')]).toEqual([1, 200]);
});

test('single routes are added, replaced and removed, guarded by ETag', async () => {
  const [a, b] = [await service('a'), await service('b')];
  const { admin, call, status } = await administered({ Routes: [routeAt('/old', a)] });
  const added = await admin('POST', '/routes', routeAt('/new', a, { Key: 'new one' }));
  expect([added.status, added.headers.location, (await call('/new')).text]).toEqual([
    201,
    '/administration/routes/new%20one',
    'a',
  ]);
  expect((await admin('POST', '/routes', routeAt('/other', a, { Key: 'new one' }))).status).toBe(409);
  const [old] = (await admin('GET', '/routes')).json;
  expect((await admin('DELETE', `/routes/${old.id}`, undefined, { 'If-Match': old.etag })).status).toBe(204);
  const replace = async () =>
    (
      await admin('PUT', '/routes/new%20one', routeAt('/new', b, { Key: 'new one' }), {
        'If-Match': added.headers.etag,
      })
    ).status;
  expect([await replace(), await replace(), (await call('/new')).text, await status('/old')]).toEqual([
    200,
    412,
    'b',
    404,
  ]);
  expect([(await admin('GET', `/routes/${old.id}`)).status, (await admin('PATCH', '/routes')).headers.allow]).toEqual([
    404,
    'GET, POST',
  ]);
});

test('a dry run tells what would change, and a version can be restored', async () => {
  const goods = await service();
  const { admin, status } = await administered({
    Routes: [routeAt('/a', goods, { Key: 'a' }), routeAt('/b', goods, { Key: 'b' })],
  });
  const next = { Routes: [routeAt('/a', goods, { Key: 'a', Timout: 5 }), routeAt('/c', goods, { Key: 'c' })] };
  expect((await admin('POST', '/configuration?dryRun=true', next)).json).toMatchObject({
    added: ['c'],
    changed: ['a'],
    removed: ['b'],
    warnings: [{ code: 'KEY_UNKNOWN' }],
  });
  expect(await status('/b')).toBe(200);
  await admin('POST', '/configuration', next);
  expect([await status('/b'), (await admin('GET', '/versions/1')).json.routes[1].key]).toEqual([404, 'b']);
  expect([
    (await admin('POST', '/versions/1/restore')).headers.etag,
    await status('/b'),
    (await admin('POST', '/versions/9/restore')).status,
  ]).toEqual(['"3"', 200, 404]);
  const changes = (await admin('GET', '/audit?limit=3')).json.map(({ actor, action, status, detail }) => [
    actor,
    action,
    status,
    detail,
  ]);
  expect(changes.slice(1)).toEqual([
    ['admin', 'POST /versions/1/restore', 200, 'version 3: added b; changed a; removed c'],
    ['admin', 'POST /configuration', 200, 'version 2: added c; changed a; removed b'],
  ]);
});

test('secrets are masked, survive being written back, and cannot be moved into sight', async () => {
  const goods = await service();
  const secrets = {
    UpstreamHeaderTransform: { 'X-Api-Key': 'hunter2', 'X-Other': 'Bearer hunter3' },
    Metadata: { link: 'amqp://u:hunter4@mq' },
  };
  const { admin, call } = await administered({
    Routes: [routeAt('/a', goods, secrets)],
    GlobalConfiguration: { ServiceDiscoveryProvider: { Token: 'hunter5' } },
  });
  const { json } = await admin('GET', '/configuration');
  json.routes = [routeAt('/first', goods), { ...json.routes[0], upstreamPathTemplate: '/renamed' }];
  const replies = [
    await admin('POST', '/configuration', json),
    ...(await Promise.all(['/routes', '/versions/1', '/state', '/audit'].map((path) => admin('GET', path)))),
  ];
  expect(replies.map(({ status, text }) => [status, text.includes('hunter')])).toEqual(Array(5).fill([200, false]));
  await call('/renamed');
  expect(goods.seen[0].headers).toMatchObject({ 'x-api-key': 'hunter2', 'x-other': 'Bearer hunter3' });
  const mask = replies[0].json.globalConfiguration.serviceDiscoveryProvider.token;
  expect(
    codesIn(await admin('POST', '/routes', routeAt('/leak', goods, { DownstreamHeaderTransform: { 'X-Leak': mask } }))),
  ).toEqual([400, 'CHANGE_REFUSED']);
});

test('it cannot add a plugin, change another section or name a file', async () => {
  const goods = await service();
  const { admin } = await administered(
    { Routes: [route(goods)] },
    { folder: folderWith({ 'private.txt': 'hunter2' }) },
  );
  for (const change of [
    { Routes: [], Plugins: ['./private.txt'] },
    { Ocelot: { Routes: [], Administration: { Secret: 'x'.repeat(20) } } },
    { Routes: [route(goods, { GrpcOptions: { Proto: 'private.txt' } })] },
    { Routes: [route(goods, { GrpcOptions: { Proto: 'missing.txt' } })] },
    {
      Routes: [
        route(goods, { DownstreamScheme: 'https', DownstreamTlsOptions: { CertificateAuthority: 'private.txt' } }),
      ],
    },
    {
      Routes: [routeTo('goods')],
      GlobalConfiguration: {
        ServiceDiscoveryProvider: { Type: 'Kube', Host: '127.0.0.1', Port: goods.port, TokenFile: 'private.txt' },
      },
    },
  ]) {
    expect(codesIn(await admin('POST', '/configuration', change))).toEqual([400, 'CHANGE_REFUSED']);
  }
});

test('a variable stays where it is, and goes only where it went', async () => {
  const [goods, other] = [await service(), await service()];
  const variables = { KEY: 'hunter2', PUBLIC_NAME: 'blue', Routes__1__UpstreamHeaderTransform__Pass: 'hunter3' };
  const Routes = [routeAt('/a', goods, { UpstreamHeaderTransform: { Pass: '${KEY}' } }), routeAt('/b', goods)];
  const { admin, call } = await administered(
    { Routes, Administration: { ...ADMIN, AllowedVariables: ['PUBLIC_*'] } },
    { variables },
  );
  expect((await admin('GET', '/configuration')).text).not.toContain('hunter');
  for (const change of [
    { Routes: [...Routes, routeAt('/c', goods, { DownstreamHeaderTransform: { Leak: '${KEY}' } })] },
    { Routes: [...Routes, routeAt('/c', goods, { Timeout: '${KEY}' })] },
    { Routes: [...Routes, routeAt('/c', goods, { Timeout: '${UNSET}' })] },
    { Routes: [{ ...Routes[0], ...routeAt('/a', other) }, Routes[1]] },
    {
      Routes: [
        { ...Routes[0], MirrorOptions: { DownstreamHostAndPorts: route(other).DownstreamHostAndPorts } },
        Routes[1],
      ],
    },
    { Routes: [Routes[0], routeAt('/b', other)] },
    { Routes, GlobalConfiguration: { BaseUrl: '${KEY}' } },
    { Routes: [...Routes, routeAt('/c', goods, { DownstreamHeaderTransform: { Leak: 'a{administration:Secret}' } })] },
    { Routes, GlobalConfiguration: { DownstreamHeaderTransform: { Leak: '{Administration:Secret}' } } },
  ]) {
    const reply = await admin('POST', '/configuration?dryRun', change);
    expect([...codesIn(reply), reply.text.includes('hunter')]).toEqual([400, 'CHANGE_REFUSED', false]);
  }
  expect(
    (await admin('POST', '/routes', routeAt('/c', other, { UpstreamHeaderTransform: { Team: '${PUBLIC_NAME}' } })))
      .status,
  ).toBe(201);
  await Promise.all([call('/a'), call('/c')]);
  expect([goods.seen[0].headers.pass, other.seen[0].headers.team]).toEqual(['hunter2', 'blue']);
});

test('a region is purged, a host taken out, and the state shown', async () => {
  const [a, b, dead] = [await service('a'), await service('b'), { port: await freePort() }];
  const gateway = await administered({
    Routes: [
      routeAt('/two', [a, b], { LoadBalancerOptions: { Type: 'RoundRobin' } }),
      routeAt('/cached', b, { CacheOptions: { TtlSeconds: 600, Region: 'Goods/1' } }),
      routeAt('/dead', dead, {
        QoSOptions: { MinimumThroughput: 1, BreakDuration: 600_000 },
        HealthCheckOptions: { MaxFailures: 1 },
      }),
      routeAt('/one', a),
    ],
  });
  const { admin } = gateway;
  await repliesTo(gateway, '/cached');
  expect([
    (await admin('DELETE', '/outputcache/Goods%2F1')).status,
    (await admin('DELETE', '/outputcache/unknown')).status,
  ]).toEqual([204, 204]);
  await repliesTo(gateway, '/cached');
  expect(b.seen).toHaveLength(2);

  await gateway.call('/dead');
  await admin('PUT', `/out-of-service/127.0.0.1:${a.port}`);
  expect([await repliesTo(gateway, '/two'), await gateway.status('/one')]).toEqual([['b'], 503]);
  const [two, , broken] = (await admin('GET', '/state')).json.processes[0].routes;
  expect([two, broken]).toMatchObject([
    { hosts: [{ state: 'out of service' }, { state: 'well' }] },
    { hosts: [{ state: 'unwell' }], breaker: { state: 'open' } },
  ]);
  await admin('DELETE', `/out-of-service/127.0.0.1:${a.port}`);
  expect([await repliesTo(gateway, '/two'), (await admin('PUT', '/out-of-service/nonsense')).status]).toEqual([
    ['a', 'b'],
    400,
  ]);
});

test('its replies fit its OpenAPI document', async () => {
  const named = [{ Name: '1' }];
  const section = {
    Clients: [client('1', 'Code')],
    Roles: named,
    Permissions: named,
    ApiResources: named,
    ApiScopes: named,
    IdentityResources: [{ Name: 'id' }],
    IdentityProviders: [{ Name: '1', Authority: 'https://id.test', ClientId: 'a' }],
  };
  const { admin, addUser, url } = await accountServer(section, {
    beside: { Routes: [routeAt('/a', await service(), { Key: '1' })] },
  });
  await visitorOf(url).signIn('/connect/account', await addUser('user'));
  const document = (await admin('GET', '/openapi.json')).json;
  const ajv = new Ajv2020({ strict: false, validateFormats: false });
  const reads = Object.entries(document.paths).filter(([, { get }]) => get?.responses[200].content);
  expect(reads).toHaveLength(30);
  for (const [path, { get }] of reads) {
    const { status, json } = await admin(
      'GET',
      path.replace(/\{\w+\}/, path.includes('identity-resources') ? 'id' : '1'),
    );
    const schema = { ...get.responses[200].content['application/json'].schema, components: document.components };
    expect([path, status, ajv.validate(schema, json)]).toEqual([path, 200, true]);
  }
});

test('explain shows no secret, from a variable, a setting or the route itself', async () => {
  const more = {
    DownstreamPathTemplate: '/a?k=${KEY}&b=1',
    UpstreamHeaderTransform: { One: 'x ${KEY}', 'X-Api-Key': 'hunter3', Three: '{Shop:Pass}' },
  };
  const { admin } = await administered(
    { Shop: { Pass: 'hunter4' }, Routes: [routeAt('/a', await service(), more)] },
    { variables: { KEY: 'hunter2"é' } },
  );
  const { json, text } = await admin('POST', '/explain', { url: '/a', headers: { Accept: 'text/plain' } });
  expect(json.forwarded.headers).toEqual(
    expect.arrayContaining([
      ['Accept', 'text/plain'],
      ['X-Api-Key', '********'],
    ]),
  );
  expect([text.includes('hunter'), (await admin('POST', '/explain', { url: 'a' })).status]).toEqual([false, 400]);
});
