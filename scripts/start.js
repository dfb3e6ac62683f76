// `npm start` serves the quickstart. With arguments it is `margay serve`.
import './set-up.js';
import { startServices } from '../examples/quickstart/services.js';

const QUICKSTART = 'examples/quickstart';

if (process.argv.length > 2) {
  // npm runs scripts in the project's folder, but the paths were typed somewhere else.
  process.chdir(process.env.INIT_CWD ?? '.');
  process.argv.splice(2, 0, 'serve');
  await import('../bin/margay.js');
} else {
  Object.assign(process.env, await startServices());
  const { startGateway } = await import('../dist/index.js');
  const gateway = await startGateway(QUICKSTART).catch(() => startGateway(QUICKSTART, { urls: 'http://127.0.0.1:0' }));
  const [url] = gateway.urls;
  const stop = () => gateway.close().then(() => process.exit());
  process.on('SIGINT', stop).on('SIGTERM', stop);

  const form = 'grant_type=password&client_id=quickstart&username=demo&password=demo-password';
  const answer = await fetch(`${url}/connect/token`, { method: 'POST', body: new URLSearchParams(form) });
  const { access_token: token } = await answer.json();

  console.log(`
Margay is serving ${QUICKSTART} at ${url}. Try:

  curl ${url}/goods/1

  curl ${url}/orders -H "Authorization: Bearer ${token}"

The token is from the built-in identity server, and lasts an hour. For another:

  curl ${url}/connect/token -d "${form}"

Edits to ${QUICKSTART}/ocelot.json apply at once. Ctrl+C stops.
`);
}
