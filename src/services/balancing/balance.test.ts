import { once } from 'node:events';
import { expect, test } from 'vitest';
import { manualClock } from '../../../test/support/clock.ts';
import { route, serve } from '../../../test/support/gateway.ts';
import { eventually, freePort, rawService, service } from '../../../test/support/network.ts';

const balanced = (hosts, LoadBalancerOptions, options) =>
  serve({ Routes: [route(hosts, { LoadBalancerOptions })] }, options);

async function answers(gateway, count, more) {
  let text = '';
  for (let sent = 0; sent < count; sent++) text += (await gateway.call('/', more)).text;
  return text;
}

test.each([
  ['NoLoadBalancer', 'aaaa'],
  ['NoLoadBalance', 'aaaa'],
  ['RoundRobin', 'abab'],
  ['LeastConnection', 'aaaa'],
  ['CookieStickySessions', 'aaaa'],
])('%s skips a host that refuses, and the body goes to the next', async (Type, expected) => {
  const hosts = [{ port: await freePort() }, await service('a'), await service('b')];
  expect(await answers(await balanced(hosts, { Type }), 4, { method: 'POST', body: 'sent' })).toBe(expected);
  expect(hosts[1].seen[0].body).toBe('sent');
});

test('a request that a host may have read goes to no other', async () => {
  const spare = await service();
  const gateway = await balanced([await rawService((socket) => socket.destroy()), spare], { Type: 'RoundRobin' });
  expect(await gateway.status('/', { method: 'POST' })).toBe(502);
  expect(spare.seen).toEqual([]);
});

test('LeastConnection counts a reply until it ends, however it ends', async () => {
  const first = await service(({ url }, response) => response[url === '/stream' ? 'write' : 'end']('a'));
  const gateway = await balanced([first, await service('b')], { Type: 'LeastConnection' });
  const [stream] = await once(gateway.begin('/stream').end(), 'response');
  expect(await answers(gateway, 2)).toBe('bb');
  stream.destroy();
  await eventually(async () => expect(await answers(gateway, 1)).toBe('a'));
});

test('a sticky session keeps its host until it has been silent for Expiry', async () => {
  const clock = manualClock();
  const hosts = [await service('a'), await service('b'), await service('c')];
  const gateway = await balanced(hosts, { Type: 'CookieStickySessions', Key: 'sid', Expiry: 1000 }, { clock });
  const as = (session) => answers(gateway, 2, { headers: { Cookie: `other=1; sid=${session}` } });
  expect([await as(1), await as(2)]).toEqual(['aa', 'bb']);
  clock.advance(999);
  expect(await as(1)).toBe('aa');
  clock.advance(999);
  expect([await as(1), await as(2)]).toEqual(['aa', 'cc']);
});
