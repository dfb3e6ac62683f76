import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ADMIN, adminAt } from '../../test/support/admin.ts';
import { margay, serveProcess } from '../../test/support/command.ts';
import { repliesTo, soon } from '../../test/support/consul.ts';
import { folderWith, write } from '../../test/support/files.ts';
import { route, routeAt } from '../../test/support/gateway.ts';
import { eventually, service } from '../../test/support/network.ts';
import { redis, storageAt } from '../../test/support/redis.ts';

const linesOf = ({ output }) =>
  output
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
const workersOf = (program) => linesOf(program).flatMap(({ pid }) => pid ?? []);

async function crew(settings) {
  const folder = folderWith({ 'ocelot.json': { Administration: ADMIN, ...settings } });
  const program = await serveProcess(folder, { args: ['--workers', '2', '--access-log'] });
  await eventually(() => expect(workersOf(program)).toHaveLength(2));
  return Object.assign(program, { folder, admin: await adminAt(program.url) });
}

test.for(['without', 'with'])('%s Redis, limits are exact and purges and sessions reach all', async (use, context) => {
  const [a, b] = [await service('a'), await service('b')];
  let edition = 'old';
  const goods = await service((_, response) => response.end(edition));
  const program = await crew({
    Routes: [
      routeAt('/limited', a, { RateLimitOptions: { Limit: 25, Period: '1h' } }),
      routeAt('/cached', goods, { CacheOptions: { TtlSeconds: 600, Region: 'goods' } }),
      routeAt('/sticky', [a, b], { LoadBalancerOptions: { Type: 'CookieStickySessions', Key: 'id', Expiry: 600_000 } }),
    ],
    Storage: use === 'with' ? storageAt((await redis(context)).url) : undefined,
  });
  await Promise.all(Array.from({ length: 200 }, () => program.call('/limited')));
  expect(a.seen).toHaveLength(25);
  await eventually(() =>
    expect(new Set(linesOf(program).flatMap(({ path, worker }) => (path === '/limited' ? worker : []))).size).toBe(2),
  );

  await repliesTo(program, '/cached');
  edition = 'new';
  expect(await repliesTo(program, '/cached')).toEqual(['old']);
  await program.admin('DELETE', '/outputcache/goods');
  expect(await repliesTo(program, '/cached')).toEqual(['new']);

  for (const [session, host] of [
    ['x', 'a'],
    ['y', undefined],
    ['z', undefined],
  ]) {
    const texts = await Promise.all(
      Array.from(
        { length: 8 },
        async () => (await program.call('/sticky', { headers: { Cookie: `id=${session}` } })).text,
      ),
    );
    expect(texts).toEqual(Array(8).fill(host ?? texts[0]));
  }
});

test('changes reach every worker, a dead one is replaced, and its counts stay', async () => {
  const limited = routeAt('/limited', await service(), { RateLimitOptions: { Limit: 1, Period: '1h' } });
  const program = await crew({ Routes: [limited] });
  await program.call('/limited');
  write(join(program.folder, 'ocelot.json'), {
    Administration: ADMIN,
    Routes: [limited, routeAt('/file', await service('file'))],
  });
  await soon(() => repliesTo(program, '/file'), ['file']);
  await soon(async () => (await program.admin('POST', '/routes', routeAt('/api', await service('api')))).status, 201);
  expect(await repliesTo(program, '/api')).toEqual(['api']);

  process.kill(workersOf(program)[0], 'SIGKILL');
  await eventually(() => expect(workersOf(program)).toHaveLength(3));
  expect((await program.admin('GET', '/state')).json.processes.map(({ pid }) => pid).sort()).toEqual(
    workersOf(program).slice(1).sort(),
  );
  expect([await repliesTo(program, '/api'), await repliesTo(program, '/limited')]).toEqual([['api'], [429]]);
});

test('a drain lets every worker finish', async () => {
  const slow = await service(() => {});
  const program = await crew({ Routes: [route(slow)] });
  const replies = [1, 2, 3, 4].map(() => program.call('/x'));
  await eventually(() => expect(slow.seen).toHaveLength(4));
  program.child.kill('SIGTERM');
  await eventually(() => expect(program.output.match(/Draining/g)).toHaveLength(3));
  for (const response of slow.responses) response.end('done');
  expect([(await Promise.all(replies)).map(({ text }) => text), await program.exited]).toEqual([
    Array(4).fill('done'),
    0,
  ]);
});

test('workers end with the primary process', async () => {
  const program = await crew({});
  program.child.kill('SIGKILL');
  // The pipe closes only when the last process that holds it has ended.
  await program.exited;
  await expect(program.call('/')).rejects.toThrow('ECONNREFUSED');
});

test('a start that fails is told once', async () => {
  const { code, stderr } = await margay([
    'serve',
    folderWith({ 'ocelot.json': { Routes: [] } }),
    '--workers',
    '3',
    '--urls',
    (await service()).url,
  ]);
  expect([code, stderr.match(/the port is in use/g).length]).toEqual([1, 1]);
});
