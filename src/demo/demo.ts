import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { UsageError } from '../cli/common.ts';
import { stopOnSignal } from '../cli/serve.ts';
import { systemClock } from '../clock.ts';
import { compile } from '../gateway/compile.ts';
import { Gateway } from '../gateway/gateway.ts';
import { listen } from '../gateway/listeners/listen.ts';
import { createLog } from '../telemetry/log.ts';
import { fetchText } from '../transport/fetch-text.ts';
import { startServices } from './services.ts';
import { demoFiles } from './settings.ts';

export async function demo({ port: written }: { readonly port: string }): Promise<void> {
  if (!/^\d{1,5}$/.test(written) || Number(written) > 65_535) throw new UsageError('--port must be from 0 to 65535.');
  const services = await startServices();
  const url = `http://127.0.0.1:${await freePort(Number(written)).catch(() => freePort(0))}`;
  const password = randomBytes(9).toString('hex');
  const folder = mkdtempSync(join(tmpdir(), 'margay-demo-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  for (const [name, settings] of Object.entries(demoFiles(url, password, services)))
    writeFileSync(join(folder, name), JSON.stringify(settings, null, 2));

  // The shell's variables are meant for another gateway: none may open this one to the network.
  const input = { source: [folder], variables: {} };
  const log = createLog(systemClock);
  const gateway = new Gateway(input, compile(input, { clock: systemClock, log }), false);
  const listening = await listen(gateway, url);
  stopOnSignal(() => listening.close(), log);

  const form = `grant_type=password&client_id=curl&username=demo&password=${password}`;
  const { access_token: token } = JSON.parse(
    await fetchText(`${url}/connect/token`, { form: new URLSearchParams(form), httpsOnly: false, timeout: 30_000 }),
  );
  process.stdout.write(`
Margay's demo is running.

  API docs   ${url}/swagger
  Console    ${url}/administration/console/
  Sign in    demo, with the password ${password}

An open route; one that joins two services, and needs a token; and a new token:

  curl ${url}/goods/1

  curl ${url}/overview -H "Authorization: Bearer ${token}"

  curl ${url}/connect/token -d "${form}"

Edits to ${join(folder, 'ocelot.json')} apply at once. Ctrl+C stops, and removes that folder.
`);
}

async function freePort(wanted: number): Promise<number> {
  const probe = createServer().listen(wanted, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');
  return port;
}
