// Installs and builds whatever is missing or out of date. It may use nothing but Node itself.
import { execSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const run = (command) => execSync(command, { stdio: 'inherit' });

if (changedAt('node_modules/.package-lock.json') < changedAt('package-lock.json')) {
  run('npm ci --include=dev --ignore-scripts --no-audit --no-fund');
}

const sources = readdirSync('src', { recursive: true }).map((name) => join('src', name));
const builtAt = changedAt('dist/cli.js');
if ([...sources, 'scripts/build.js', 'package-lock.json'].some((path) => changedAt(path) > builtAt)) {
  run('node scripts/build.js');
}
