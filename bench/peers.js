import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { freePort, launch, PROXY_CORE, writeFile } from './harness.js';

const inPeers = (name) => fileURLToPath(new URL(`peers/${name}`, import.meta.url));

async function startPeer(command, ...args) {
  const port = await freePort();
  return launch(PROXY_CORE, [...command, ...[port, ...args].map(String)], port);
}

export function startFastGateway(service, routes) {
  return startPeer([process.execPath, inPeers('fast-gateway.js')], service.port, routes);
}

/** Builds YARP outside the repository, and gives a function that starts it; or says why not, and gives nothing. */
export function buildYarp() {
  const [project] = ['Yarp.Peer.csproj', 'Program.cs'].map((name) =>
    writeFile(`yarp/${name}`, readFileSync(inPeers(`yarp/${name}`))),
  );
  const output = join(dirname(project), 'out');
  const { status, error, stdout } = spawnSync('dotnet', [
    'publish',
    project,
    '-c',
    'Release',
    '-o',
    output,
    '--disable-build-servers',
  ]);
  if (status === 0)
    return (service, ...args) => startPeer(['dotnet', join(output, 'Yarp.Peer.dll')], service.port, ...args);
  console.log(`YARP is skipped: ${error ? 'it needs the .NET 10 SDK' : String(stdout).trim().split('\n').at(-1)}`);
  return undefined;
}
