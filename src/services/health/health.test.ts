import { expect, test } from 'vitest';
import { manualClock } from '../../../test/support/clock.ts';
import { routeAt, serve } from '../../../test/support/gateway.ts';
import { eventually, service } from '../../../test/support/network.ts';

async function twoHosts(HealthCheckOptions) {
  const clock = manualClock();
  const statuses = { a: 200, b: 200 };
  const hosts = await Promise.all(
    ['a', 'b'].map((name) => service((_, response) => statuses[name] && response.writeHead(statuses[name]).end(name))),
  );
  const more = { LoadBalancer: 'RoundRobin', HealthCheckOptions };
  const gateway = await serve({ Routes: [routeAt('/', hosts, more), routeAt('/other', hosts, more)] }, { clock });
  const round = async () => {
    let names = '';
    for (let count = 0; count < 4; count++) names += (await gateway.call('/')).text;
    return [...names].sort().join('');
  };
  const probes = () => hosts[0].seen.filter(({ url }) => url === '/health').length;
  const logged = (msg, count) =>
    eventually(() => {
      clock.advance(500);
      expect(gateway.logs.filter((entry) => entry.msg === msg)).toHaveLength(count);
    });
  return { clock, statuses, round, probes, logged };
}

test.each([500, undefined])(
  'a host whose probes get %s is taken out, and comes back once it is well',
  async (status) => {
    const { statuses, round, probes, logged } = await twoHosts({ Path: '/health', Timeout: 20_000 });
    await eventually(() => expect(probes()).toBe(1));
    expect([await round(), probes()]).toEqual(['aabb', 1]);
    statuses.a = status;
    await logged('A host is taken out', 1);
    expect(await round()).toBe('bbbb');
    statuses.a = 200;
    await logged('A host is back', 1);
    expect(await round()).toBe('aabb');
  },
);

test('if all hosts look bad, they are still tried', async () => {
  const { statuses, round, logged } = await twoHosts({ Path: '/health', Timeout: 600_000 });
  Object.assign(statuses, { a: 500, b: 500 });
  await logged('A host is taken out', 2);
  expect(await round()).toBe('aabb');
});

test('failed requests eject a host for a time, and after that one failure is enough', async () => {
  const { clock, statuses, round } = await twoHosts({ MaxFailures: 2, EjectionDuration: 10_000 });
  statuses.a = 500;
  expect([await round(), await round()]).toEqual(['aabb', 'aabb']);
  statuses.a = 503;
  expect([await round(), await round()]).toEqual(['aabb', 'bbbb']);
  clock.advance(10_000);
  expect(await round()).toBe('abbb');
  statuses.a = 200;
  clock.advance(10_000);
  expect([await round(), await round()]).toEqual(['aabb', 'aabb']);
});
