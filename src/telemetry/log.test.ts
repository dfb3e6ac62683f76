import { expect, test } from 'vitest';
import { sign, withSecretScheme } from '../../test/support/authority.ts';
import { manualClock } from '../../test/support/clock.ts';
import { route, serve } from '../../test/support/gateway.ts';
import { eventually, service } from '../../test/support/network.ts';
import { createLog, forTerminal } from './log.ts';

test('the access log has one line for each request, and no credential', async () => {
  const guarded = route(await service(), { AuthenticationOptions: { AllowedScopes: ['a'] } });
  const gateway = await serve(withSecretScheme([guarded], { GlobalConfiguration: { AccessLog: true } }));
  const [good, bad] = [await sign({ sub: '41', scope: 'a' }), await sign({ sub: '42' }, 'another-secret')];
  await gateway.call('/orders?key=hunter2', { token: good });
  await gateway.call('/orders', { token: bad });
  await eventually(() => expect(gateway.logs).toHaveLength(2));
  expect(gateway.logs).toMatchObject([
    { method: 'GET', path: '/orders', status: 200, caller: '41', route: '/{rest}', address: '127.0.0.1' },
    { status: 401, code: 'TOKEN_INVALID', cause: expect.stringContaining('signature') },
  ]);
  for (const secret of ['hunter2', good, bad]) expect(JSON.stringify(gateway.logs)).not.toContain(secret);
});

test("on a terminal, a caller's text cannot start a line or move the cursor", () => {
  const entry = { time: '2030-01-02T03:04:05.678Z', level: 'info', method: 'GET', path: '/a', status: 200, ms: 3 };
  expect(forTerminal(JSON.stringify({ ...entry, caller: 'x\n\x1b[2J' }))).toBe(
    '03:04:05.678 200 GET /a 3 ms  caller="x\\n\\u001b[2J"\n',
  );
});

test('trouble is written ten times a second, and the rest is counted', () => {
  const [clock, lines] = [manualClock(0), []];
  const log = createLog(clock, { write: (line) => lines.push(JSON.parse(line)) });
  for (let count = 0; count < 25; count++) log.trouble({}, 'Failed');
  clock.advance(1000);
  log.trouble({}, 'Failed');
  expect(lines.map(({ skipped }) => skipped)).toEqual([...Array(10).fill(undefined), 15]);
});
