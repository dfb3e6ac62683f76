// `npm start` serves the quickstart. With arguments it is `margay serve`.
import './set-up.js';
import { execFileSync } from 'node:child_process';
import { startServices } from '../examples/quickstart/services.js';

const QUICKSTART = 'examples/quickstart';

if (process.argv.length > 2) {
  // npm runs scripts in the project's folder, but the paths were typed somewhere else.
  process.chdir(process.env.INIT_CWD ?? '.');
  process.argv.splice(2, 0, 'serve');
  await import('../bin/margay.js');
} else {
  Object.assign(process.env, await startServices());
  const claims = JSON.stringify({ sub: 'customer-1', scope: 'orders' });
  const token = execFileSync(process.execPath, ['bin/margay.js', 'token', '-c', QUICKSTART, '--claims', claims]);

  const { startGateway } = await import('../dist/index.js');
  const gateway = await startGateway(QUICKSTART).catch(() => startGateway(QUICKSTART, { urls: 'http://127.0.0.1:0' }));
  const [url] = gateway.urls;
  const stop = () => gateway.close().then(() => process.exit());
  process.on('SIGINT', stop).on('SIGTERM', stop);

  console.log(`
Margay is serving ${QUICKSTART} at ${url}. Try:

  curl ${url}/goods/1

  curl ${url}/orders -H "Authorization: Bearer ${String(token).trim()}"

The token lasts 15 minutes. Edits to ${QUICKSTART}/ocelot.json apply at once. Ctrl+C stops.
`);
}
