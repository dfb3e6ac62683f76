import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { folderWith } from './files.ts';
import { route, routeAt, serve } from './gateway.ts';
import { eventually, service } from './network.ts';

/**
 * Each trial is the first cell of a row of docs/limits.md, a limit in that row, and a function that tells whether so
 * much is taken. A limit that is not exact adds the amount that is too much.
 */
export function testLimits(trials) {
  test.for(trials)('%s: %i is taken, and more is not', async ([, most, isTaken, tooMuch = most + 1], context) => {
    expect([await isTaken(most, context), await isTaken(tooMuch, context)]).toEqual([true, false]);
  });
}

export const KIB = 1024;
export const MIB = KIB * KIB;
export const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n';

/** The last millisecond of so many seconds. */
export const within = (seconds) => seconds * 1000 - 1;
export const text = (length) => 'a'.repeat(length);
export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
export const padded = (size, around) => around(text(size - around('').length));
export const head = (lines = '', target = '/') => `GET ${target} HTTP/1.1\r\nHost: a\r\n${lines}\r\n`;

/** A service that never answers. */
export const holding = () => service(() => {});

export const gatewayTo = (backend, more, GlobalConfiguration, options) =>
  serve({ Routes: [route(backend, more)], GlobalConfiguration }, options);

export const passes = async (gateway, path = '/', more = {}) =>
  (await (await gateway).status(path, more).catch(() => 0)) === 200;

export async function lastOf(count, attempt) {
  for (let index = 1; index < count; index++) await attempt(index);
  return attempt(count);
}

/** Time for what should not happen to show itself. */
export const settle = () => sleep(150);

/** What `read` comes to, once it has got to `least`. */
export async function settledFrom(least, read) {
  await eventually(() => expect(read()).toBeGreaterThanOrEqual(least));
  await settle();
  return read();
}

/** `/all` joins `/a` and `/b/{id}`. */
export function aggregateTo(backend, more, options) {
  const Routes = [routeAt('/a', backend, { Key: 'a' }), routeAt('/b/{id}', backend, { Key: 'b' })];
  return serve({ Routes, Aggregates: [{ UpstreamPathTemplate: '/all', RouteKeys: ['a', 'b'], ...more }] }, options);
}

export const providerAt = ({ port }) => ({
  Type: 'PollConsul',
  Host: '127.0.0.1',
  Port: port,
  PollingInterval: 3_600_000,
});

export function behindRegistry(registry, options) {
  return gatewayTo([], { ServiceName: 'a' }, { ServiceDiscoveryProvider: providerAt(registry) }, options);
}

export function withCookieScheme({ url }) {
  const Schemes = { Web: { Type: 'Cookie', Authority: url, ClientId: 'a', RequireHttpsMetadata: false } };
  return serve(folderWith({ 'ocelot.json': { Routes: [], Authentication: { Schemes } } }));
}
