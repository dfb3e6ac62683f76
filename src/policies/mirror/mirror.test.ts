import { expect, test } from 'vitest';
import { route, serve } from '../../../test/support/gateway.ts';
import { eventually, freePort, service } from '../../../test/support/network.ts';
import { LARGEST_KEPT_BODY } from '../../gateway/bodies.ts';
import { MOST_COPIES_IN_FLIGHT } from './mirror.ts';

async function mirrored(shadow, more = {}) {
  const real = await service('real');
  return {
    real,
    ...(await serve({ Routes: [route(real, { MirrorOptions: { Host: '127.0.0.1', Port: shadow.port, ...more } })] })),
  };
}

test.each([{}, { 'Transfer-Encoding': 'chunked' }])(
  'the copy has the body (%j), unless that is too large to keep',
  async (headers) => {
    const shadow = await service('shadow');
    const { call, real } = await mirrored(shadow);
    const bodies = ['x'.repeat(LARGEST_KEPT_BODY + 1), 'x'.repeat(LARGEST_KEPT_BODY)];
    for (const body of bodies) expect((await call('/a?b', { method: 'POST', body, headers })).text).toBe('real');
    expect(real.seen.map(({ body }) => body)).toEqual(bodies);
    await eventually(() =>
      expect(shadow.seen.map(({ url, headers, body }) => [url, headers['x-mirrored'], body?.length])).toEqual([
        ['/a?b', 'true', LARGEST_KEPT_BODY],
      ]),
    );
    expect(real.seen[1].headers['x-mirrored']).toBeUndefined();
  },
);

test('a mirror that never answers delays nothing, and gets a bounded number of copies', async () => {
  const shadow = await service(() => {});
  const { status } = await mirrored(shadow);
  const statuses = await Promise.all(Array.from({ length: MOST_COPIES_IN_FLIGHT + 20 }, () => status('/')));
  expect(new Set(statuses)).toEqual(new Set([200]));
  await eventually(() => expect(shadow.seen).toHaveLength(MOST_COPIES_IN_FLIGHT));
});

test('a dead mirror is only logged, and Methods narrows what is copied', async () => {
  const { status, logs } = await mirrored({ port: await freePort() }, { Methods: ['GET'] });
  expect([await status('/', { method: 'DELETE' }), await status('/')]).toEqual([200, 200]);
  await eventually(() => expect(logs.filter(({ msg }) => msg === 'A mirrored request failed')).toHaveLength(1));
});
