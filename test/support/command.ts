import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { PROJECT } from './files.ts';
import { call, eventually } from './network.ts';

const MARGAY = join(PROJECT, 'bin/margay.js');

export function run(command, args, { env, cwd } = {}) {
  return new Promise((resolve) => {
    execFile(command, args, { cwd, env: { ...process.env, ...env } }, (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, stdout, stderr }),
    );
  });
}

/** Runs the built command to its end. */
export function margay(args, options) {
  return run(process.execPath, [MARGAY, ...args], options);
}

/** Starts a program in a process group of its own, which ends with the test. */
export function start(command, args, { env, cwd } = {}) {
  const child = spawn(command, args, { cwd, env: { ...process.env, ...env }, detached: true });
  const program = { child, output: '', exited: once(child, 'close').then(([code]) => code) };
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (bytes) => {
      program.output += bytes;
    });
  }
  onTestFinished(async () => {
    if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid, 'SIGKILL');
    await program.exited;
  });
  return program;
}

export function addressOf(program) {
  return eventually(() => {
    const [, url] = /"urls":\["([^"]+)"/.exec(program.output) ?? [];
    if (url === undefined) throw new Error(`It is not listening. It said:\n${program.output}`);
    return url;
  });
}

/** `margay serve`, as its own process. */
export async function serveProcess(path, { args = [], port = 0, ...options } = {}) {
  const urls = `http://127.0.0.1:${port}`;
  const program = start(process.execPath, [MARGAY, 'serve', path, '--urls', urls, ...args], options);
  const url = await addressOf(program);
  return Object.assign(program, { url, call: (target, more) => call(url, target, more) });
}
