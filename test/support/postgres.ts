import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import pg from 'pg';
import { onTestFinished } from 'vitest';
import { folderWith } from './files.ts';
import { eventually, freePort } from './network.ts';
import { requireTool } from './tools.ts';

const DEBIAN = '/usr/lib/postgresql';

/** A PostgreSQL server of the test's own, on a free port. */
export async function postgres(context) {
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, 'bin')) : [];
  const bin = dirname(requireTool(context, 'initdb', 'postgresql', versions));
  const folder = folderWith();
  // It refuses to run as root.
  const as = process.getuid?.() === 0 ? { uid: 65_534, gid: 65_534, cwd: folder } : {};
  if (as.uid) chownSync(folder, as.uid, as.gid);
  execFileSync(join(bin, 'initdb'), ['-D', folder, ...'-U margay -A trust -E UTF8 --locale C --no-sync'.split(' ')], {
    ...as,
    stdio: 'ignore',
  });

  const port = await freePort();
  const url = `postgres://margay:unused-password@127.0.0.1:${port}/postgres`;
  let child = null;
  const server = {
    url,
    async query(text) {
      const client = new pg.Client(url).on('error', () => {});
      await client.connect();
      return client.query(text).finally(() => client.end());
    },
    async start() {
      const args = ['-D', folder, '-h', '127.0.0.1', '-p', port, '-k', folder, '-F'];
      child = spawn(join(bin, 'postgres'), args, { ...as, stdio: 'ignore' });
      await eventually(() => server.query('select 1'));
    },
    async stop() {
      if (child.exitCode === null && child.kill('SIGQUIT')) await once(child, 'exit');
    },
  };
  onTestFinished(() => server.stop());
  await server.start();
  return server;
}
