import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { MARGAY, median, PROXY_CORE, startMargay, timeOf, writeFile } from './harness.js';

const SECRET = 'a-secret-for-the-benchmark';
const HASH = Buffer.concat([Buffer.from('01000000010000271000000010', 'hex'), Buffer.alloc(48, 7)]).toString('base64');
const REPORT_PEAK = 'data:text/javascript,process.on("exit",()=>console.log("peak",process.resourceUsage().maxRSS))';

export async function measureImport() {
  const [small, large] = [await importUsers(10_000), await importUsers(100_000)];
  const server = await startMargay({ ...large.settings, Administration: { Secret: SECRET } });
  const form = new URLSearchParams({ grant_type: 'client_credentials', client_id: 'admin', client_secret: SECRET });
  const { access_token } = await (
    await fetch(`http://127.0.0.1:${server.port}/administration/connect/token`, { method: 'POST', body: form })
  ).json();
  const timeOfList = async (query) => {
    const times = [];
    while (times.length < 9)
      times.push(
        await timeOf(server.port, `/administration/identity/users?${query}`, {
          Authorization: `Bearer ${access_token}`,
        }),
      );
    return { most: 250, value: median(times), detail: query };
  };
  const rows = [
    {
      name: 'Importing 100,000 users, times 10,000',
      most: 12,
      value: large.seconds / small.seconds,
      detail: `${large.seconds.toFixed(1)} s / ${small.seconds.toFixed(1)} s`,
    },
    { name: 'Its peak memory, MB', most: 300, value: large.megabytes, detail: 'each user has a role and two claims' },
    { name: 'Their last page, ms', ...(await timeOfList('offset=99950')) },
    { name: 'Searching them, ms', ...(await timeOfList('search=r777')) },
  ];
  await server.stop();
  return rows;
}

async function importUsers(count) {
  const ids = Array.from({ length: count }, () => randomUUID());
  const tables = {
    AspNetUsers: [
      'Id,UserName,Email,EmailConfirmed,PasswordHash',
      ...ids.map((id, at) => `${id},user${at},user${at}@shop.test,1,${HASH}`),
    ],
    AspNetRoles: ['Id,Name', '1,customer'],
    AspNetUserRoles: ['UserId,RoleId', ...ids.map((id) => `${id},1`)],
    AspNetUserClaims: [
      'UserId,ClaimType,ClaimValue',
      ...ids.flatMap((id, at) => [`${id},country,NZ`, `${id},name,User ${at}`]),
    ],
  };
  const [file] = Object.entries(tables).map(([name, lines]) => writeFile(`${count}/${name}.csv`, lines.join('\r\n')));
  const settings = { Storage: { Database: `${dirname(file)}.db` }, IdentityServer: { IssuerUri: 'http://id.test' } };
  const command = [
    process.execPath,
    '--import',
    REPORT_PEAK,
    MARGAY,
    'identity',
    'import',
    dirname(file),
    '-c',
    writeFile(`${count}.json`, JSON.stringify(settings)),
  ];
  const began = performance.now();
  const { stdout } = await promisify(execFile)('taskset', ['-c', PROXY_CORE, ...command]);
  return {
    settings,
    seconds: (performance.now() - began) / 1000,
    megabytes: Number(/peak (\d+)/.exec(stdout)[1]) * 1024e-6,
  };
}
