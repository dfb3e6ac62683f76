import fc from 'fast-check';
import { expect, test } from 'vitest';
import { sign, withSecretScheme } from '../../../test/support/authority.ts';
import { check, route, routeAt, serve } from '../../../test/support/gateway.ts';
import { freePort, service } from '../../../test/support/network.ts';
import { versionFor } from './release.ts';

const hostsWith = (entries) =>
  Promise.all(entries.map(async ([name, more]) => ({ Host: '127.0.0.1', Port: (await service(name)).port, ...more })));

async function answers(gateway, count, options) {
  let names = '';
  for (let index = 0; index < count; index++) names += (await gateway.call('/', options)).text;
  return names;
}

test('weights spread requests evenly, and weight 0 is a stand-by', async () => {
  const DownstreamHostAndPorts = await hostsWith([
    ['a', { Weight: 3 }],
    ['b', {}],
    ['c', { Weight: 0 }],
  ]);
  expect(await answers(await serve({ Routes: [route([], { DownstreamHostAndPorts })] }), 8)).toBe('aabaaaba');
  const standBy = [DownstreamHostAndPorts[2], { Host: '127.0.0.1', Port: await freePort() }];
  expect(await answers(await serve({ Routes: [route([], { DownstreamHostAndPorts: standBy })] }), 2)).toBe('cc');
});

test('a claim picks a side, which has its own turns and its own cache, and a header cannot overrule it', async () => {
  const DownstreamHostAndPorts = await hostsWith([
    ['a', { Version: 'v1' }],
    ['b', { Version: 'v1' }],
    ['c', { Version: 'v2', Weight: 0 }],
  ]);
  const ReleaseOptions = { Rules: [{ Claim: 'role', Value: 'staff', Version: 'v2' }, { Header: 'X-Version' }] };
  const base = { DownstreamHostAndPorts, ReleaseOptions, LoadBalancer: 'RoundRobin' };
  const gateway = await serve(
    withSecretScheme([
      routeAt('/', [], { ...base, AuthenticationOptions: { AuthenticationProviderKeys: ['Bearer'] } }),
      routeAt('/cached', [], { ...base, CacheOptions: { TtlSeconds: 60 } }),
    ]),
  );
  const staff = { token: await sign({ role: ['user', 'staff'] }), headers: { 'X-Version': 'v1' } };
  const user = { token: await sign({ role: 'user' }), headers: { 'X-Version': 'v9' } };
  let names = '';
  for (const options of [user, staff, user, staff, user]) names += await answers(gateway, 1, options);
  expect(names).toBe('acbca');
  const cachedFor = async (version) => (await gateway.call('/cached', { headers: { 'X-Version': version } })).text;
  expect([await cachedFor('v2'), await cachedFor('v1'), await cachedFor('v1')]).toEqual(['c', 'a', 'a']);
});

test("raising a version's share moves callers only toward it", () => {
  const weight = fc.integer({ min: 1, max: 100 });
  fc.assert(
    fc.property(fc.string(), weight, weight, weight, weight, (id, a, b, c, more) => {
      const at = (share) =>
        versionFor(
          id,
          new Map([
            ['a', a],
            ['b', share],
            ['c', c],
            ['off', 0],
          ]),
        );
      expect([at(b), 'b']).toContain(at(b + more));
      expect(at(b)).not.toBe('off');
    }),
  );
});

test.each([
  [[{ Version: 'v1' }, {}], undefined, 'KEY_MISSING'],
  [[{}], { StickyCookie: 'id' }, 'KEY_MISSING'],
  [[{ Version: 'v1' }], { Weights: { V1: 1 } }, 'VALUE_INVALID'],
  [[{ Version: 'v1' }], { Rules: [{ Version: 'v1' }] }, 'VALUE_INVALID'],
])('the hosts %j with %j are refused', (hosts, ReleaseOptions, code) => {
  const DownstreamHostAndPorts = hosts.map((more) => ({ Host: 'a', Port: 1, ...more }));
  expect(check({ Routes: [route([], { DownstreamHostAndPorts, ReleaseOptions })] }).errors).toEqual([code]);
});
