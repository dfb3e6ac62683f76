import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { dirname, join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { SharedRedis } from '../../src/storage/redis.ts';
import { parseRedisAddress } from '../../src/storage/redis-address.ts';
import { silentLog } from '../../src/telemetry/log.ts';
import { folderWith, write } from './files.ts';
import { eventually, freePort } from './network.ts';
import { requireTool } from './tools.ts';

/** A real Redis. `linesFor` gives more of its configuration. */
export async function redis(context, linesFor = () => [], args = []) {
  const program = requireTool(context, 'redis-server');
  const folder = folderWith();
  const [port, spare] = [await freePort(), await freePort()];
  const file = join(folder, 'redis.conf');
  write(file, [`port ${port}`, 'bind 127.0.0.1', `dir ${folder}`, ...linesFor(spare)].join('\n'));
  const server = {
    port,
    spare,
    url: `redis://127.0.0.1:${port}`,
    cli: (...words) =>
      execFileSync(join(dirname(program), 'redis-cli'), ['-p', port, ...words], {
        encoding: 'utf8',
        stdio: 'pipe',
      }).trim(),
    async start() {
      server.child = spawn(program, [file, ...args], { stdio: 'ignore' });
      await eventually(() => expect(server.cli('ping')).toMatch(/PONG|NOAUTH/));
    },
    async stop() {
      if (server.child.exitCode === null && server.child.signalCode === null && server.child.kill('SIGKILL'))
        await once(server.child, 'exit');
    },
  };
  onTestFinished(() => server.stop());
  await server.start();
  return server;
}

/** The product's own connection to a new one. */
export async function sharedRedis(context, clock) {
  const settings = { address: parseRedisAddress((await redis(context)).url), timeout: 10_000, name: 'margay' };
  const shared = new SharedRedis(settings, clock, silentLog);
  onTestFinished(() => shared.stop());
  await shared.open();
  return shared;
}

/** A busy test machine must not look like an outage. */
export const storageAt = (Redis, more) => ({ Redis, RedisTimeout: 10_000, ...more });
