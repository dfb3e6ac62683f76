import { expect, test } from 'vitest';
import { margay, serveProcess } from '../support/command.ts';
import { example } from '../support/examples.ts';
import { eventually, service } from '../support/network.ts';

test('weights, a header or a cookie choose the version, and a caller keeps it on any instance', async () => {
  const [v1, v2, v3] = [await service('v1'), await service('v2'), await service('v3')];
  const env = { V1_PORT: v1.port, V2_PORT: v2.port, V3_PORT: v3.port };
  const folder = example('gradual-release');
  expect((await margay(['check', '--strict', folder])).code).toBe(0);
  const [one, other] = await Promise.all([serveProcess(folder, { env }), serveProcess(folder, { env })]);

  const versionFor = async (headers, gateway = one) => (await gateway.call('/', { headers })).text;
  let onV2 = 0;
  for (let visitor = 0; visitor < 200; visitor++) {
    const Cookie = `visitor=${visitor}`;
    const version = await versionFor({ Cookie });
    onV2 += Number(version === 'v2');
    expect(await versionFor({ Cookie }, other)).toBe(version);
  }
  expect(onV2).toBeGreaterThan(8);
  expect(onV2).toBeLessThan(35);

  const first = await one.call('/');
  const again = await other.call('/', { headers: { Cookie: first.headers['set-cookie'][0].split(';')[0] } });
  expect([again.text, again.headers['set-cookie']]).toEqual([first.text, undefined]);
  expect(await versionFor({ Cookie: 'staff=yes' })).toBe('v2');
  expect(await versionFor({ Cookie: 'staff=yes', 'X-Version': 'v1' })).toBe('v1');
  await eventually(() => expect(v3.seen).toHaveLength(404));
});
