// npm run bench [-- throughput|overload|bodies|start|shaping|protocols|identity|import|fleet|observing]. docs/performance.md describes the method.

import { execFileSync } from 'node:child_process';
import { cpus } from 'node:os';
import { dirname } from 'node:path';
import { measureAgainst } from './compare.js';
import { measureFleet } from './fleet.js';
import { LOAD_CORE, requireTools, startNginx, writeFile } from './harness.js';
import { measureIdentity } from './identity.js';
import { measureImport } from './import.js';
import { measureLargeBodies } from './large-body.js';
import { measureObserving } from './observing.js';
import { measureOverload } from './overload.js';
import { measureProtocols } from './protocols.js';
import { measureShaping } from './shaping.js';
import { measureStartUp } from './start-up.js';
import { measureThroughput } from './throughput.js';

const SUITES = {
  throughput: measureThroughput,
  overload: measureOverload,
  bodies: measureLargeBodies,
  start: measureStartUp,
  shaping: measureShaping,
  protocols: measureProtocols,
  identity: measureIdentity,
  import: measureImport,
  fleet: measureFleet,
  observing: measureObserving,
  ...(process.env.BASELINE && { compare: (service) => measureAgainst(service, process.env.BASELINE) }),
};
const REPLY = JSON.stringify({ id: 42, name: 'Kettle', notes: '' }).replace(
  '""',
  (_, at) => `"${'x'.repeat(250 - at - 3)}"`,
);

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SUITES);
if (chosen.some((name) => !Object.hasOwn(SUITES, name))) {
  console.error(`The benchmarks are: ${Object.keys(SUITES).join(', ')}`);
  process.exit(1);
}
requireTools();
execFileSync('taskset', ['-acp', LOAD_CORE, String(process.pid)]);
console.log(`${cpus()[0].model}, ${cpus().length} cores, Node ${process.version}\n`);

const service = await startNginx(
  LOAD_CORE,
  (listen) =>
    `server { ${listen} default_type application/json; location / { return 200 '${REPLY}'; } location ~ /large$ { root ${dirname(writeFile('large', 'x'.repeat(100_000)))}; sendfile on; try_files /large =404; } }`,
);
let missed = 0;
for (const suite of chosen) {
  for (const { name, value, least, most, detail } of await SUITES[suite](service)) {
    const isMet = value <= (most ?? Infinity) && value >= (least ?? 0);
    const goal = least !== undefined ? `at least ${least}` : most !== undefined ? `at most ${most}` : 'no goal';
    console.log(
      `${isMet ? 'met   ' : 'MISSED'}  ${name.padEnd(40)}${value.toFixed(value < 20 ? 2 : 0).padStart(6)}  (${goal}; ${detail})`,
    );
    missed += Number(!isMet);
  }
}
process.exit(missed > 0 ? 1 : 0);
