// Bundles src/ into dist/. Node loads a few files much sooner than a hundred; dependencies stay outside the bundle.
import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });

/**
 * esbuild makes a file for each set of lazy parts that share some code, which would cut what every start needs into
 * dozens. If each lazy part imports the whole entry, which is loaded by then, that code stays in one.
 */
function keepTogether(entry) {
  return {
    name: 'keep-together',
    setup({ onResolve, onLoad }) {
      onResolve({ filter: /^\./ }, ({ kind, path, resolveDir }) =>
        kind === 'dynamic-import' ? { namespace: 'lazy', path: relative('.', resolve(resolveDir, path)) } : undefined,
      );
      onLoad({ namespace: 'lazy', filter: /./ }, ({ path }) => ({
        contents: `import './src/${entry}.ts'; export * from ${JSON.stringify(resolve(path))};`,
        resolveDir: '.',
      }));
    },
  };
}

execFileSync(process.execPath, ['node_modules/typescript/bin/tsc'], { stdio: 'inherit' });
// One at a time: built together, they would be cut into many small shared files.
for (const [name, entry] of Object.entries({
  cli: 'cli/main',
  index: 'index',
  middleware: 'middleware',
  consul: 'consul',
})) {
  await build({
    entryPoints: { [name]: `src/${entry}.ts` },
    outdir: 'dist',
    bundle: true,
    splitting: true,
    plugins: [keepTogether(entry)],
    // Less to parse and to hold. Names stay, for stack traces.
    minifyWhitespace: true,
    lineLimit: 200,
    packages: 'external',
    format: 'esm',
    platform: 'node',
    target: 'node20.19',
    logLevel: 'warning',
  });
}

// What runs in a browser has its own types, and takes its libraries with it.
execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'src/browser'], { stdio: 'inherit' });
await build({
  entryPoints: { console: 'src/browser/console/main.ts', docs: 'src/browser/docs.ts' },
  outdir: 'dist',
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2022',
  mainFields: ['module', 'main'],
  logLevel: 'warning',
});
