import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { sign, withSecretScheme } from '../../test/support/authority.ts';
import { manualClock } from '../../test/support/clock.ts';
import { margay, serveProcess } from '../../test/support/command.ts';
import { folderWith, write } from '../../test/support/files.ts';
import { check, route, serve } from '../../test/support/gateway.ts';
import { eventually, service, textOf } from '../../test/support/network.ts';

function folderFor(source, Routes, more = {}) {
  return folderWith({ 'ocelot.json': { Routes, Plugins: ['./my.ts'], ...more }, 'my.ts': `export default ${source};` });
}

async function withPlugin(source, more, { global, answer, clock } = {}) {
  const backend = await service(answer);
  const folder = folderFor(source, [route(backend, more)], { GlobalConfiguration: { AccessLog: true, ...global } });
  return { backend, folder, ...(await serve(folder, { clock })) };
}

const handler = (code) => `{ handlers: { H: ${code} } }`;
const USES_H = { DelegatingHandlers: ['H'] };

describe.each([
  ['handler', (code) => handler(code), USES_H],
  ['step', (code) => `{ steps: { beforeAuthentication: ${code} } }`, {}],
  [
    'scheme',
    (code) => `{ schemes: { H: ${code}, Other: () => ({ sub: '1' }) } }`,
    { AuthenticationOptions: { AuthenticationProviderKeys: ['H', 'Other'] } },
  ],
  ['authorizer', (code) => `{ authorizers: { H: ${code} } }`, { Authorizers: ['H'] }],
  ['balancer', (code) => `{ balancers: { H: ${code} } }`, { LoadBalancerOptions: { Type: 'Custom', Key: 'H' } }],
])('a %s', (_, plugin, more) => {
  test.each(['() => { throw new Error("boom"); }', '() => Promise.reject()', '() => new Promise(() => {})'])(
    'that is %s fails closed, and is named',
    async (code) => {
      const clock = manualClock();
      const { call, backend, logs } = await withPlugin(plugin(code), more, { clock, global: { PluginTimeout: 7 } });
      const reply = call('/');
      if (code.includes('new Promise')) {
        await eventually(() => expect(clock.awaits(7000)).toBe(true));
        clock.advance(7000);
      }
      expect(await reply).toMatchObject({ status: 500, json: { code: 'PLUGIN_FAILED' } });
      expect((await reply).text).not.toContain('boom');
      await eventually(() => expect(logs.at(-1).cause).toMatch(/of the plugin "my" (failed|did not finish)/));
      expect(backend.seen).toEqual([]);
    },
  );
});

test.each([
  [handler('() => {}'), USES_H, 500],
  [handler('() => ({ status: 99 })'), USES_H, 500],
  [handler('({ request }, next) => { request.headers.set("a", "b\\r\\nc: d"); return next(); }'), USES_H, 500],
  ['{ authorizers: { A: () => "no" } }', { Authorizers: ['A'] }, 403],
  ['{ schemes: { S: () => true } }', { AuthenticationOptions: { AuthenticationProviderKey: 'S' } }, 500],
  ['{ schemes: { S: () => new Error("no") } }', { AuthenticationOptions: { AuthenticationProviderKey: 'S' } }, 500],
  ['{ schemes: { S: () => [] } }', { AuthenticationOptions: { AuthenticationProviderKey: 'S' } }, 500],
  ['{ balancers: { B: () => ({ host: "127.0.0.1", port: 1 }) } }', { LoadBalancer: 'B' }, 500],
  ['{ placeholders: { P() { throw 1; } } }', { UpstreamHeaderTransform: { a: '{P}' } }, 500],
])('a wrong result lets nobody in: %s', async (source, more, expected) => {
  const { status, backend } = await withPlugin(source, more);
  expect([await status('/'), backend.seen]).toEqual([expected, []]);
});

test("the service's time is not the plugin's, and a call to next after the timeout goes nowhere", async () => {
  const clock = manualClock();
  const source = handler(`async ({ request }, next) => {
    if (request.path === '/late') await new Promise((resolve) => { globalThis.wake = resolve; });
    return globalThis.called = next();
  }`);
  const { status, backend } = await withPlugin(source, USES_H, { clock, answer: () => {} });
  const slow = status('/slow');
  await eventually(() => expect(backend.seen).toHaveLength(1));
  const late = status('/late');
  await eventually(() => expect(globalThis.wake).toBeDefined());
  clock.advance(60_000);
  globalThis.wake();
  backend.responses[0].end();
  expect([await slow, await late, (await globalThis.called).failure, backend.seen.length]).toEqual([
    200,
    500,
    'CLIENT_CLOSED',
    1,
  ]);
});

test('phases and handlers run in order, global handlers first', async () => {
  const mark = (name) =>
    `${name}({ request }, next) { request.headers.append('X-Way', '${name} ' + !!request.target + !!request.service); return next(); }`;
  const phases = ['beforeSend', 'afterAuthorization', 'beforeAuthorization', 'beforeAuthentication', 'start'];
  const source = `{ steps: { ${phases.map(mark)} }, handlers: { ${['A', 'B', 'G'].map(mark)} } }`;
  const { call, backend } = await withPlugin(
    source,
    { DelegatingHandlers: ['b', 'A', 'G'] },
    { global: { DelegatingHandlers: ['G'] } },
  );
  await call('/');
  expect(backend.seen[0].headers['x-way'].split(', ')).toEqual([
    ...['start', 'beforeAuthentication', 'beforeAuthorization'].map((name) => `${name} falsefalse`),
    ...['afterAuthorization', 'G', 'B', 'A'].map((name) => `${name} truefalse`),
    'beforeSend truetrue',
  ]);
});

test('a step can move a token to where the scheme reads it', async () => {
  const source = `{ steps: { beforeAuthentication({ request }, next) { request.headers.set('Authorization', 'Bearer ' + request.query.get('t')); return next(); } } }`;
  const { Routes, ...rest } = withSecretScheme([
    route(await service(), { AuthenticationOptions: { AuthenticationProviderKey: 'Bearer' } }),
  ]);
  const { status } = await serve(folderFor(source, Routes, rest));
  expect([await status('/?t=x'), await status(`/?t=${await sign({})}`)]).toEqual([401, 200]);
});

test('a guard sees cache hits too, and what a plugin says of the caller keeps replies apart', async () => {
  const source = handler(`({ request }, next) => {
    if (!request.headers.get('X-Session')) return { status: 401 };
    request.headers.set('X-User', request.headers.get('X-Session'));
    return next();
  }`);
  const { call, backend } = await withPlugin(
    source,
    { ...USES_H, CacheOptions: { TtlSeconds: 60 } },
    { answer: ({ headers }, response) => response.end(headers['x-user']) },
  );
  const texts = [];
  for (const session of ['a', 'b', 'a', '']) texts.push((await call('/', { headers: { 'X-Session': session } })).text);
  expect([texts, backend.seen.length]).toEqual([['a', 'b', 'a', ''], 2]);
});

describe('bodies', () => {
  const REWRITES = handler(`async ({ request }, next) => {
    request.setBody({ ...(await request.json()), seen: true });
    const reply = await next();
    reply.setBody((await reply.text()).toUpperCase());
    return reply;
  }`);
  const zipped = (size) => async (request, response) =>
    response
      .writeHead(200, { 'Content-Encoding': 'gzip', ETag: '"1"' })
      .end(gzipSync((await textOf(request)).padEnd(size)));
  const global = { MaxPluginBodySize: 100 };

  test('are decompressed, rewritten and framed anew', async () => {
    const { call } = await withPlugin(REWRITES, USES_H, { answer: zipped(0), global });
    const { text, headers } = await call('/', { method: 'POST', body: '{"a":"é"}' });
    expect([text, headers['content-encoding'], headers.etag, headers['content-length']]).toEqual([
      '{"A":"É","SEEN":TRUE}',
      undefined,
      undefined,
      '22',
    ]);
  });

  test.each([
    [100, 100, 200],
    [101, 100, 413],
    [100, 101, 502],
  ])('of %i and %i bytes, under a cap of 100, give %i', async (asked, answered, expected) => {
    const { status } = await withPlugin(REWRITES, USES_H, { answer: zipped(answered), global });
    for (const headers of [{}, { 'Transfer-Encoding': 'chunked' }])
      expect(await status('/', { method: 'POST', body: '{}'.padEnd(asked), headers })).toBe(expected);
  });

  test("that are not JSON are the caller's fault, and stay out of the log", async () => {
    const { status, logs } = await withPlugin(REWRITES, USES_H);
    expect(await status('/', { method: 'POST', body: 'password=hunter2' })).toBe(400);
    await eventually(() => expect(logs.at(-1).status).toBe(400));
    expect(JSON.stringify(logs)).not.toContain('hunter2');
  });

  test('can be sent twice once they are read', async () => {
    const source = handler(
      `async ({ request }, next) => { if (request.path === '/read') await request.bytes(); await next(); return next(); }`,
    );
    const { status, backend } = await withPlugin(source, USES_H);
    expect([
      await status('/read', { method: 'POST', body: 'a' }),
      await status('/', { method: 'POST', body: 'b' }),
    ]).toEqual([200, 500]);
    expect(backend.seen.map(({ body }) => body)).toEqual(['a', 'a', 'b']);
  });
});

test('metadata is merged, and read as MetadataOptions says', async () => {
  const source = handler(
    `({ metadata: m }) => ({ status: 200, body: [m.text('OWN'), m.number('price'), m.flag('on'), m.list('tags'), m.json('data'), m.text('old'), m.text('none')] })`,
  );
  const MetadataOptions = {
    CurrentCulture: 'de-DE',
    Separators: [';', '|'],
    StringSplitOption: 'RemoveEmptyEntries',
    Metadata: { old: 1 },
  };
  const global = { MetadataOptions, Metadata: { own: 'global', price: '1.234,5', on: 'Enabled' } };
  const { call } = await withPlugin(
    source,
    { ...USES_H, Metadata: { own: 'route', tags: 'a; b||c', data: { n: [1] } } },
    { global },
  );
  expect((await call('/')).json).toEqual(['route', 1234.5, true, ['a', 'b', 'c'], { n: [1] }, '1', null]);
});

describe('check', () => {
  const AUDIT = `{ name: 'Audit', options: { Level: { type: 'text', oneOf: ['low', 'high'], required: true }, Days: { type: 'integer', min: 1 } }, start() { throw 1; } }`;
  test.each([
    [AUDIT, { AuditOptions: { level: 'HIGH', Days: '3' } }, [], []],
    [AUDIT, { AuditOptions: { Level: 'low', Days: 0, Dayz: 1 } }, ['VALUE_INVALID'], ['KEY_UNKNOWN']],
    [AUDIT, {}, ['KEY_MISSING'], []],
    [`{ name: 'Cache', options: {} }`, {}, ['PLUGIN_INVALID'], []],
    ['{ handlers: {', {}, ['PLUGIN_INVALID'], []],
    ['(await 1)', {}, ['PLUGIN_INVALID'], []],
    ['() => {}', {}, ['PLUGIN_INVALID'], []],
    ['{ authorisers: {} }', {}, ['PLUGIN_INVALID'], []],
    ['{ steps: { beforeAuthorisation() {} } }', {}, ['PLUGIN_INVALID'], []],
    ['{ handlers: { H: 1 } }', {}, ['PLUGIN_INVALID'], []],
    [
      handler('() => {}'),
      { DelegatingHandlers: ['Other'], Authorizers: ['H'] },
      ['EXTENSION_UNDEFINED', 'EXTENSION_UNDEFINED'],
      [],
    ],
    [handler('() => {}'), { Authorizer: ['H'] }, ['PROTECTION_IGNORED'], []],
  ])('of %s with %j', (source, more, errors, warnings) => {
    const folder = folderFor(source, [route({ port: 1 }, more)]);
    expect(check(folder)).toMatchObject({ errors, warnings });
    expect(readdirSync(folder).sort()).toEqual(['my.ts', 'ocelot.json']);
  });
});

test('a plugin that does not start stops start-up', async () => {
  const { code, stderr } = await margay([
    'serve',
    folderFor('{ start() { throw new Error("no database"); } }', []),
    '--urls',
    'http://127.0.0.1:0',
  ]);
  expect([code, stderr]).toEqual([1, expect.stringContaining('the plugin "my" failed: no database')]);
});

test('an edit is loaded, a broken one leaves the old serving, and an unchanged plugin keeps its state', async () => {
  const source = (name) => `(() => { let count = 0; return {
    start: ({ log }) => () => log.info('stopped ${name}'),
    handlers: { H: () => ({ status: 200, body: '${name}' + ++count }) } }; })()`;
  const { call, folder, logs } = await withPlugin(source('a'), USES_H);
  const after = async (file, text, message) => {
    logs.length = 0;
    write(join(folder, file), text);
    await eventually(() => expect(logs.map(({ msg }) => msg).join()).toMatch(message));
    return (await call('/')).text;
  };
  expect((await call('/')).text).toBe('a1');
  expect(await after('ocelot.more.json', { Routes: [] }, /Reloaded/)).toBe('a2');
  expect(await after('my.ts', 'export default {', /refused/)).toBe('a3');
  expect(await after('my.ts', `export default ${source('b')}`, /stopped a,Reloaded/)).toBe('b1');
});

test('plain JavaScript plugins load with their own imports, and a forgotten promise ends nothing', async () => {
  const folder = folderWith({
    'ocelot.json': { Plugins: ['a.cjs', 'b.mjs'], Routes: [route({ port: 1 }, { DelegatingHandlers: ['A', 'B'] })] },
    'a.cjs':
      'module.exports = { handlers: { A(call, next) { Promise.reject(new Error("forgotten")); return next(); } } };',
    'b.mjs':
      'import { word } from "./word.ts"; export default { handlers: { B: () => ({ status: 200, body: word }) } };',
    'word.ts': 'export const word: string = "hello";',
  });
  const gateway = await serveProcess(folder);
  expect((await gateway.call('/')).text).toBe('hello');
  await eventually(() => expect(gateway.output).toContain('forgotten'));
  expect((await gateway.call('/')).text).toBe('hello');
});

test('a provider is polled off the request path, and its last good list outlasts nonsense', async () => {
  const [a, b] = [await service('a'), await service('b')];
  globalThis.listed = [{ host: '127.0.0.1', port: a.port }];
  const ServiceDiscoveryProvider = { Type: 'Mine', PollingInterval: 100 };
  const Routes = [route([], { ServiceName: 'goods' })];
  const { call, logs } = await serve(
    folderFor('{ discoveryProviders: { Mine: () => globalThis.listed } }', Routes, {
      GlobalConfiguration: { ServiceDiscoveryProvider },
    }),
  );
  expect((await call('/')).text).toBe('a');
  globalThis.listed = [{ host: 'a/b', port: 1 }];
  await eventually(() => expect(logs.at(-1).msg).toMatch(/cannot be read/));
  expect((await call('/')).text).toBe('a');
  globalThis.listed = [{ host: '127.0.0.1', port: b.port }];
  await eventually(async () => expect((await call('/')).text).toBe('b'));
  globalThis.listed = [];
  await eventually(async () => expect((await call('/')).json?.code).toBe('NO_INSTANCES'));
});
