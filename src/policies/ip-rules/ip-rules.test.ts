import { BlockList } from 'node:net';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { route, routeAt, serve } from '../../../test/support/gateway.ts';
import { service } from '../../../test/support/network.ts';
import { AddressSet, parseAddress, parseRange } from './addresses.ts';

const byte = fc.constantFrom(0, 1, 127, 128, 255);
const ipv4 = fc.array(byte, { minLength: 4, maxLength: 4 }).map((bytes) => bytes.join('.'));
const ipv6 = fc.tuple(byte, byte, byte).map((groups) => `fd${groups[0] % 100}:${groups[1]}::${groups[2]}`);

test.each([
  ['ipv4', ipv4, 32],
  ['ipv6', ipv6, 128],
])("%s subnets hold what Node's BlockList says they hold", (family, address, width) => {
  fc.assert(
    fc.property(fc.array(fc.tuple(address, fc.nat(width))), fc.array(address), (subnets, callers) => {
      const theirs = new BlockList();
      for (const [base, bits] of subnets) theirs.addSubnet(base, bits, family);
      const ours = new AddressSet(subnets.map((subnet) => parseRange(subnet.join('/'))));
      for (const caller of callers) expect(ours.has(parseAddress(caller))).toBe(theirs.check(caller, family));
    }),
  );
});

test.each(['10.0.0.0/255.255.255.0', '10.0.0.0-10.0.0.255', '10.0.0.0 - 255', '::ffff:10.0.0.9/120'])(
  '%s is 10.0.0.0/24',
  (written) => expect(parseRange(written)).toEqual(parseRange('10.0.0.0/24')),
);

test.each(['10.0.0', '010.0.0.1', '10.0.0.1/33', '10.0.0.9-1', '10.0.0.0/255.0.255.0', '::1-10.0.0.1', '10.*'])(
  '%s is refused',
  (written) => expect(parseRange(written)).toBeUndefined(),
);

test.each([
  [{ IPAllowedList: ['127.0.0.0/8'] }, 200],
  [{ IPAllowedList: ['10.0.0.1', '::/0'] }, 403],
  [{ IPBlockedList: ['0.0.0.0/0'] }, 403],
  [{ IPAllowedList: ['127.0.0.1'], IPBlockedList: ['127.0.0.0/8'] }, 403],
  [{ IPAllowedList: ['127.0.0.1'], IPBlockedList: ['127.0.0.0/8'], ExcludeAllowedFromBlocked: true }, 200],
])('%j gives %i, whatever X-Forwarded-For claims', async (SecurityOptions, status) => {
  const gateway = await serve({ Routes: [route(await service(), { SecurityOptions })] });
  expect(await gateway.status('/', { headers: { 'X-Forwarded-For': '10.0.0.1' } })).toBe(status);
});

test('behind trusted proxies, the caller is the last entry that is not one of them', async () => {
  const gateway = await serve({
    Routes: [route(await service())],
    GlobalConfiguration: {
      TrustedProxies: ['127.0.0.1', '10.9.0.0/16'],
      SecurityOptions: { IPAllowedList: '192.0.2.7' },
    },
  });
  const chains = ['192.0.2.7', '192.0.2.7:5000, 10.9.1.1', '192.0.2.7, 192.0.2.8', '192.0.2.7, unknown', ''];
  const statuses = chains.map((chain) => gateway.status('/', { headers: { 'X-Forwarded-For': chain } }));
  expect(await Promise.all(statuses)).toEqual([200, 200, 403, 403, 403]);
});

test.each([
  [undefined, { 'x-forwarded-for': '192.0.2.7, 127.0.0.1', 'x-forwarded-proto': 'https' }],
  [['10.0.0.1'], { 'x-forwarded-for': '127.0.0.1', 'x-forwarded-proto': 'http' }],
])('with TrustedProxies %j the service gets %j', async (TrustedProxies, expected) => {
  const backend = await service();
  const gateway = await serve({ Routes: [routeAt('/', backend)], GlobalConfiguration: { TrustedProxies } });
  await gateway.call('/', { headers: { 'X-Forwarded-For': '192.0.2.7', 'X-Forwarded-Proto': 'https' } });
  expect(backend.seen[0].headers).toMatchObject(expected);
});
