// Runs the gateway, its identity server, two web apps and an API on free loopback ports. Run `npm ci` first.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { fileURLToPath } from 'node:url';
import { createHandler } from 'margay';
import { ordersApi } from './api.js';
import { webApp } from './web-app.js';

const { env } = process;
const servers = {};
for (const name of ['GATEWAY', 'SHOP', 'REPORTS', 'API']) {
  servers[name] = createServer().listen(0, '127.0.0.1');
  await once(servers[name], 'listening');
  env[`${name}_PORT`] = servers[name].address().port;
  env[`${name}_URL`] = `http://localhost:${env[`${name}_PORT`]}`;
}
for (const name of ['SHOP_SECRET', 'REPORTS_SECRET', 'CLAIM_SECRET']) env[name] ??= randomBytes(32).toString('hex');
env.DEMO_PASSWORD ??= randomBytes(6).toString('hex');

const gateway = env.GATEWAY_URL;
servers.GATEWAY.on('request', await createHandler(fileURLToPath(new URL('.', import.meta.url))));
servers.API.on('request', ordersApi(gateway));
servers.SHOP.on('request', await webApp({ id: 'shop', secret: env.SHOP_SECRET, url: env.SHOP_URL, gateway }));
servers.REPORTS.on(
  'request',
  await webApp({ id: 'reports', secret: env.REPORTS_SECRET, url: env.REPORTS_URL, gateway }),
);

console.log(`
Shop:     ${env.SHOP_URL}
Reports:  ${env.REPORTS_URL}
Identity: ${gateway}

Sign in at one as "demo" with the password "${env.DEMO_PASSWORD}", and the other asks nothing. Sign out at one, and both end.
`);
