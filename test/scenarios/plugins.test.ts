import { createHmac } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { margay, run, serveProcess } from '../support/command.ts';
import { example } from '../support/examples.ts';
import { PROJECT } from '../support/files.ts';
import { service } from '../support/network.ts';

const EXAMPLES = join(PROJECT, 'examples/plugins');
const pluginFiles = readdirSync(EXAMPLES).filter((name) => name.endsWith('.ts'));

async function start() {
  const json = (answer) =>
    service((request, response) => {
      const body = answer(request);
      response
        .writeHead(body === undefined ? 404 : 200, { 'Content-Type': 'application/json' })
        .end(JSON.stringify(body));
    });
  const first = await json(({ url }) => (url === '/users/7' ? { name: 'Demo', password: 'p', salt: 's' } : 'first'));
  const second = await json(({ url }) => (url.startsWith('/orders') ? [1, 2] : 'second'));
  const known = {
    '/services/orders': [{ host: '127.0.0.1', port: second.port }],
    '/sessions?id=member': { sub: 'm', tenant: '1' },
    '/sessions?id=admin': { sub: 'a', role: 'admin' },
  };
  const registry = await json(({ url }) => known[url]);
  const env = { FIRST_PORT: first.port, SECOND_PORT: second.port, REGISTRY_PORT: registry.port, SIGNING_SECRET: 's3' };
  return { second, env, gateway: await serveProcess(example('plugins'), { env }) };
}

test('plugins rewrite a body, sign a request, find a service, fill a placeholder and map an error', async () => {
  const { gateway, second } = await start();
  expect((await gateway.call('/users/7')).json).toEqual({ name: 'Demo' });
  expect((await gateway.call('/orders/7', { headers: { 'Accept-Language': 'de-DE' } })).json).toEqual([1, 2]);
  const signature = createHmac('sha256', 's3').update('/orders?user=7').digest('hex');
  expect(second.seen[0].headers).toMatchObject({ 'x-signature': signature, 'x-language': 'de' });
  expect(await gateway.call('/none')).toMatchObject({ status: 404, json: { message: 'Nothing here' } });
});

test("an aggregate joins a user and their orders, and a plugin's aggregator shapes the reply", async () => {
  const { gateway } = await start();
  expect((await gateway.call('/both/7')).json).toEqual({ user: { name: 'Demo' }, orders: [1, 2] });
  expect((await gateway.call('/summary/7')).json).toEqual({ name: 'Demo', orders: 2 });
  expect(gateway.output).toContain('so it is filled from {userId}');
});

test("a plugin's scheme, authorizer and balancer decide who goes where", async () => {
  const { gateway } = await start();
  const as = async (session, tenant) => {
    const { status, json } = await gateway.call(`/tenants/${tenant}/x`, {
      headers: session && { 'X-Session': session },
    });
    return status === 200 ? json : status;
  };
  const results = [
    await as(undefined, 1),
    await as('stranger', 1),
    await as('member', 2),
    await as('member', 1),
    await as('admin', 2),
  ];
  expect(results).toEqual([401, 401, 403, 'second', 'first']);
});

test('explain names each extension and runs none', async () => {
  const args = ['explain', 'GET', '/tenants/1/x', '-c', EXAMPLES, '--claims', '{"sub":"1"}'];
  const { stdout } = await margay(args, { env: { SIGNING_SECRET: 's3' } });
  expect(stdout).toMatch(/authorizer "OwnTenant" of the plugin "access"[\s\S]*not run here[\s\S]*balancer "ByTenant"/);
});

test('the examples type-check, and the manual shows them as they are', async () => {
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --types node'.split(' ');
  const files = pluginFiles.map((name) => join(EXAMPLES, name));
  expect(
    await run(process.execPath, ['node_modules/typescript/bin/tsc', ...flags, ...files], { cwd: PROJECT }),
  ).toMatchObject({ code: 0, stdout: '' });
  const manual = readFileSync(join(PROJECT, 'docs/plugins.md'), 'utf8');
  for (const file of files) expect(manual, file).toContain(readFileSync(file, 'utf8').split('\n\n').at(-1));
});
