// npm run fuzz|soak [-- seconds]: the long forms of tests that `npm test` runs briefly.
import { spawnSync } from 'node:child_process';
import { randomInt } from 'node:crypto';

const PARSERS = [
  'http1/plain-request',
  'http1/reply-parser',
  'routing/templates',
  'claims/claims',
  'config/read',
  'config/any-bytes',
  'config/any-values',
  'import/import',
];
const [kind, seconds = kind === 'fuzz' ? '600' : '1200'] = process.argv.slice(2);
const SEED = process.env.SEED ?? String(randomInt(2 ** 31));
const [variable, args] =
  kind === 'fuzz'
    ? [
        'FUZZ_SECONDS',
        [...PARSERS.map((name) => `${name}.test`), '-t', 'fuzz:', '--testTimeout=0', `--maxWorkers=${PARSERS.length}`],
      ]
    : ['SOAK_SECONDS', ['test/soak.test']];

console.log(`${seconds} s, with SEED=${SEED}`);
const env = { ...process.env, SEED, [variable]: seconds };
process.exit(
  spawnSync(process.execPath, ['node_modules/vitest/vitest.mjs', 'run', ...args], { env, stdio: 'inherit' }).status ??
    1,
);
