import { expect, test } from 'vitest';
import { withUnreadLog } from '../../test/support/unread-log.ts';

test.for(['1', '2'])('--workers %s: a stop writes every waiting line, whole and in order', async (workers) => {
  const lines = await (await withUnreadLog(3000, ['--workers', workers])).readAndStop();
  const numbers = lines.map((line) => Number(JSON.parse(line).msg.replaceAll('#', '')));
  expect(numbers).toEqual([...Array(3000).keys()]);
});

test('workers stop though nobody reads their log', async () => {
  expect([0, 'SIGTERM']).toContain(await (await withUnreadLog(2000, ['--workers', '2'])).stopUnread());
});
