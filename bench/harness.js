// Processes and load for the benchmarks. Everything listens on loopback, and every run ends by itself.

import { execFile, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { PATH } from './settings.js';

/** The proxy under test has one core to itself. The load and the service share the other. */
export const PROXY_CORE = '0';
export const LOAD_CORE = '1';

export const MARGAY = fileURLToPath(new URL('../bin/margay.js', import.meta.url));
const folder = mkdtempSync(join(tmpdir(), 'margay-bench-'));
const children = new Set();
// Extra certificates double the start of any Node process, which would flatter the ratio.
const { NODE_EXTRA_CA_CERTS: _, ...inherited } = process.env;
const env = { ...inherited, PATH: `${process.env.PATH}:/usr/sbin` };

process.on('SIGINT', () => process.exit(130));
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
  rmSync(folder, { recursive: true, force: true });
});

export function requireTools() {
  const missing = ['nginx', 'wrk', 'taskset', 'h2load', 'openssl', 'redis-server'].filter(
    (tool) => spawnSync(tool, ['--version'], { env }).error,
  );
  if (missing.length === 0) return;
  console.error(
    `Missing: ${missing.join(', ')}. On Debian: apt-get install nginx-light wrk util-linux nghttp2-client openssl redis-server`,
  );
  process.exit(1);
}

export async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

export function writeFile(name, text) {
  const path = join(folder, name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
  return path;
}

export function statusOf(port, path, headers) {
  return new Promise((resolve) => {
    get({ host: '127.0.0.1', port, path, headers, agent: false }, (reply) =>
      reply.resume().on('end', () => resolve(reply.statusCode)),
    ).on('error', () => resolve(0));
  });
}

export async function timeOf(port, path, headers) {
  const began = performance.now();
  if ((await statusOf(port, path, headers)) !== 200) throw new Error(`${path} failed`);
  return performance.now() - began;
}

export function startProgram(core, command) {
  const child = spawn('taskset', ['-c', core, ...command], { env, stdio: ['ignore', 'ignore', 'inherit'] });
  children.add(child);
  const memory = (field) =>
    Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1]) * 1024e-6;
  return {
    child,
    megabytes: () => memory('VmRSS'),
    peakMegabytes: () => memory('VmHWM'),
    async stop() {
      child.kill('SIGKILL');
      await once(child, 'exit');
      children.delete(child);
    },
  };
}

/** Resolves when it gives any HTTP reply. */
export async function launch(core, command, port, path = '/') {
  const began = performance.now();
  const program = startProgram(core, command);
  while ((await statusOf(port, path)) === 0) {
    if (program.child.exitCode !== null || performance.now() - began > 60_000)
      throw new Error(`${command.join(' ')} did not start`);
    await sleep(1);
  }
  return { ...program, port, startedIn: performance.now() - began };
}

export async function startNginx(core, http) {
  const port = await freePort();
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((kind) => `${kind}_temp_path ${folder};`)
    .join(' ');
  const configuration = `daemon off; error_log stderr crit; master_process off; pid ${folder}/${port}.pid; events { worker_connections 4096; }
    http { access_log off; keepalive_requests 100000000; ${temporary} ${http(`listen 127.0.0.1:${port};`)} }`;
  return launch(core, ['nginx', '-e', 'stderr', '-c', writeFile(`${port}.conf`, configuration)], port);
}

export async function startMargay(settings, path, program = MARGAY, workers = 1) {
  const port = await freePort();
  // In a folder of its own, since a new file beside it would make it reload.
  const file = writeFile(`${port}/ocelot.json`, JSON.stringify(settings, null, 2));
  return launch(
    workers === 1 ? PROXY_CORE : `${PROXY_CORE},${LOAD_CORE}`,
    [process.execPath, program, 'serve', file, '--urls', `http://127.0.0.1:${port}`, '--workers', String(workers)],
    port,
    path,
  );
}

/** Requests a second. Any reply but a success spoils the run. */
export async function rateOf(
  { scheme = 'http', port, path, headers = {}, form, script, mayRefuse, mayFail, connections = 64 },
  seconds,
) {
  const flags = Object.entries(headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]);
  if (script !== undefined) flags.push('-s', writeFile('request.lua', script));
  if (form !== undefined) {
    const post = `wrk.method = "POST"; wrk.body = "${new URLSearchParams(form)}"`;
    flags.push('-s', writeFile('post.lua', post), '-H', 'Content-Type: application/x-www-form-urlencoded');
  }
  const command = [
    '-c',
    LOAD_CORE,
    'wrk',
    '-t1',
    `-c${connections}`,
    '--timeout=10s',
    `-d${seconds}s`,
    ...flags,
    `${scheme}://127.0.0.1:${port}${path}`,
  ];
  const { stdout } = await promisify(execFile)('taskset', command, { env });
  if (!mayFail && (/Socket errors/.test(stdout) || (/Non-2xx/.test(stdout) && !mayRefuse)))
    throw new Error(`Some requests failed:\n${stdout}`);
  return Number(/Requests\/sec:\s+([\d.]+)/.exec(stdout)[1]);
}

/** Ours and theirs take turns, so that a machine that slows down slows both alike. */
export async function race(pair, measure) {
  for (const target of pair) await measure(target, 5);
  const rounds = [];
  for (let round = 0; round < 7; round++) rounds.push([await measure(pair[0], 2), await measure(pair[1], 2)]);
  const rate = (index) => Math.round(median(rounds.map((rates) => rates[index])));
  return { value: median(rounds.map(([ours, theirs]) => ours / theirs)), detail: `${rate(0)} / ${rate(1)} a second` };
}

export function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

/** Races two gateways, each given as the arguments of `startMargay`. */
export async function between(...contenders) {
  const servers = [];
  for (const contender of contenders) servers.push(await startMargay(...contender));
  const result = await race(
    servers.map((server) => ({ ...server, path: PATH })),
    rateOf,
  );
  for (const server of servers) await server.stop();
  return result;
}
