import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { addressOf, run, start } from './support/command.ts';
import { folderWith, PROJECT } from './support/files.ts';
import { route } from './support/gateway.ts';
import { call, service } from './support/network.ts';
import { requireTool } from './support/tools.ts';

const SLOW = { timeout: 300_000 };
const ANY_PORT = 'http://127.0.0.1:0';
const env = { npm_config_prefer_offline: 'true', npm_config_audit: 'false', ASPNETCORE_URLS: ANY_PORT };

/** What a fresh clone holds. */
function freshCopy() {
  const folder = folderWith();
  cpSync(PROJECT, folder, { recursive: true, filter: (path) => !/\/(node_modules|dist|\.git|\.margay)$/.test(path) });
  return folder;
}

async function succeed(command, args, cwd) {
  const { code, stdout, stderr } = await run(command, args, { cwd, env });
  expect(code, stdout + stderr).toBe(0);
  return stdout;
}

test('npm start sets a fresh clone up, and the requests that it prints work', SLOW, async (context) => {
  requireTool(context, 'curl');
  const cwd = freshCopy();
  const demo = start('npm', ['start'], { cwd, env });
  await expect.poll(() => demo.output, { timeout: 240_000 }).toContain('Ctrl+C');
  const answers = [];
  for (const [command] of demo.output.matchAll(/curl .*/g)) answers.push(await succeed('sh', ['-c', command]));
  expect(answers.map((text) => JSON.parse(text))).toMatchObject([
    { id: 1 },
    { orders: [{ customer: 'demo' }] },
    { token_type: 'Bearer' },
  ]);

  const own = folderWith({ 'ocelot.json': { Routes: [route(await service('mine'))] } });
  const url = await addressOf(start('npm', ['start', '--', own], { cwd, env }));
  expect((await call(url, '/')).text).toBe('mine');
});

/** The page, and each script and style sheet that it names. */
async function expectWhole(address) {
  const page = await fetch(address);
  const html = (await page.text()).replaceAll('&#x2F;', '/');
  const base = new URL(/<base href="([^"]*)"/.exec(html)?.[1] ?? '', page.url);
  const parts = [...html.matchAll(/(?:src|href)="([^"]+\.(?:js|css))"/g)].map(([, path]) => path);
  expect(parts.length, address).toBeGreaterThan(1);
  for (const path of parts) {
    const part = await fetch(new URL(path, base));
    expect([part.status, part.headers.get('content-type')], path).toEqual([200, expect.stringMatching(/script|css/)]);
    expect((await part.text()).length, path).toBeGreaterThan(0);
  }
}

test.for(['a tarball', 'a git URL'])(
  'installed from %s, npx margay serve has its pages',
  SLOW,
  async (source, context) => {
    requireTool(context, 'git');
    const copy = freshCopy();
    let address = `git+file://${copy}`;
    if (source === 'a tarball') {
      await succeed('npm', ['ci'], copy);
      address = join(copy, (await succeed('npm', ['pack', '--silent'], copy)).trim());
    } else {
      const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.com'];
      for (const args of [['init'], ['add', '.'], [...identity, 'commit', '-m', 'Test']])
        await succeed('git', args, copy);
    }

    const settings = {
      Routes: [route(await service('installed'), { SwaggerKey: 'own' })],
      SwaggerEndPoints: [{ Key: 'own', Config: [{ Name: 'Own', Version: 'v1', File: 'own.json' }] }],
      IdentityServer: { Enabled: true },
      Administration: { Path: '/administration' },
    };
    const document = { openapi: '3.0.3', info: { title: 'Own', version: '1' }, paths: {} };
    const cwd = folderWith({ 'package.json': {}, 'ocelot.json': settings, 'own.json': document });
    await succeed('npm', ['install', address], cwd);
    const url = await addressOf(start('npx', ['--no', 'margay', 'serve'], { cwd, env }));
    expect((await call(url, '/')).text).toBe('installed');
    expect((await call(url, '/connect/login')).text).toContain('<h1>Sign in</h1>');
    await expectWhole(`${url}/swagger`);
    await expectWhole(`${url}/administration/console/`);
    expect(readFileSync(join(cwd, 'node_modules/margay/docs/settings.md'), 'utf8')).toContain('UpstreamPathTemplate');
    const program =
      "import('margay/middleware').then(() => import('margay')).then((all) => console.log(typeof all.startGateway))";
    expect(await succeed(process.execPath, ['-e', program], cwd)).toBe('function\n');
  },
);

test('the lock file holds no download addresses', () => {
  expect(readFileSync(join(PROJECT, 'package-lock.json'), 'utf8')).not.toContain('"resolved"');
});
