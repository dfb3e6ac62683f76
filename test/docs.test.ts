import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'jsonc-parser';
import { expect, test } from 'vitest';
import { ADMIN, ADMIN_SECRET } from './support/admin.ts';
import { addressOf, run, start } from './support/command.ts';
import { folderWith, PROJECT } from './support/files.ts';
import { check, route, routeAt, serve } from './support/gateway.ts';
import { call, freePort, service } from './support/network.ts';
import { documentOf } from './support/openapi.ts';
import { requireTool } from './support/tools.ts';

const PAGES = ['README.md', ...readdirSync(join(PROJECT, 'docs')).map((name) => `docs/${name}`)].filter((name) =>
  name.endsWith('.md'),
);

function blocksIn(page, language) {
  const blocks = readFileSync(join(PROJECT, page), 'utf8').matchAll(/```(\w*)\n(.*?)```/gs);
  return [...blocks].filter(([, written]) => written.startsWith(language)).map(([, , text]) => text);
}

/** A page shows a part of a file. This puts it where it belongs. */
function wholeFile(text) {
  const faults = [];
  const part = parse(text.trim().startsWith('{') ? text : `{${text}}`, faults, { allowTrailingComma: true });
  expect(faults).toEqual([]);
  const base = {
    Routes: text.includes('DynamicRouting') ? [] : [route({ port: 1 })],
    IdentityServer: { Enabled: text.includes('IdentityServer') },
  };
  if (part.ClientId) return { IdentityServer: { Clients: [part] } };
  if (part.SwaggerOptions) return { ...base, GlobalConfiguration: part };
  if (part.Aggregates)
    base.Routes = part.Aggregates[0].RouteKeys.map((Key) => routeAt(`/${Key}/{userId}`, { port: 1 }, { Key }));
  const isOfRoute = Object.keys(part).every((key) => /Options$|^(Up|Down)stream/.test(key));
  return isOfRoute
    ? { Routes: [route({ port: 1 }, { DownstreamPathTemplate: part.GrpcOptions ? undefined : '/{rest}', ...part })] }
    : { ...base, ...part };
}

test.for(PAGES.flatMap((page) => blocksIn(page, 'json').map((text, index) => [page, index + 1, text])))(
  '%s: configuration %i passes the check',
  ([, , text]) => {
    const variables = Object.fromEntries(
      [...text.matchAll(/\$\{(\w+)\}/g)].map(([, name]) => [name, `a-value-that-is-long-enough-for-${name}`]),
    );
    const { problems } = check(folderWith({ 'ocelot.json': wholeFile(text) }), { variables });
    // The reader has the certificates and other files that it names.
    const faults = problems.filter(
      ({ severity, code }) =>
        (severity === 'error' && code !== 'FILE_UNREADABLE') || /KEY_UNKNOWN|SETTING_INACTIVE/.test(code),
    );
    expect(faults.map(({ path, message }) => `${path}: ${message}`)).toEqual([]);
  },
);

const COMMAND = `margay() { '${process.execPath}' '${join(PROJECT, 'bin/margay.js')}' "$@"; }; npx() { "$@"; }`;
const shell = (script, cwd, env) => run('bash', ['-eo', 'pipefail', '-c', `${COMMAND}\n${script}`], { cwd, env });

test("the README's commands take a service's document to a running gateway", async () => {
  const orders = await service(({ url }, response) =>
    response.end(
      url === '/swagger.json' ? JSON.stringify(documentOf({ '/orders/{id}': { get: { responses: {} } } })) : 'order',
    ),
  );
  const [folder, port] = [folderWith(), await freePort()];
  const lines = blocksIn('README.md', 'sh')[1]
    .replace('localhost:5001', `127.0.0.1:${orders.port}`)
    .replace('5000', port)
    .trim()
    .split('\n');
  const last = lines.pop();
  expect(await shell(lines.join('\n'), folder)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('/orders/7'),
  });
  const url = await addressOf(start('bash', ['-c', `${COMMAND}\n${last}`], { cwd: folder }));
  expect((await call(url, '/orders/7')).text).toBe('order');
});

test("the manual's commands manage identity data, get a token and call the admin API", async (context) => {
  for (const tool of ['curl', 'jq']) requireTool(context, tool);
  const folder = folderWith({
    'export/AspNetUsers.csv': 'Id,UserName\n7,moved\n',
    'ocelot.json': {
      Administration: ADMIN,
      IdentityServer: { IssuerUri: 'http://id.test' },
      Authentication: { Schemes: { own: { Type: 'IdentityServer', Audience: 'orders' } } },
      Routes: [
        routeAt('/orders', await service('the orders'), {
          AuthenticationOptions: { AuthenticationProviderKey: 'own', AllowedScopes: ['orders'] },
        }),
      ],
    },
  });
  expect(await shell(blocksIn('docs/management.md', 'sh').join(''), folder)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('The import is complete.'),
  });
  const { host } = new URL((await serve(folder)).url);
  const calls = ['docs/commands.md', 'docs/admin.md']
    .flatMap((page) => blocksIn(page, 'sh'))
    .join('')
    .replace(/localhost:5000|127\.0\.0\.1:5100/g, host);
  expect((await shell(calls, folder, { ADMIN_SECRET })).stdout).toMatch(/^the orders\[\{"id"/);
});
