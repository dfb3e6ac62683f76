import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { margay, serveProcess } from '../support/command.ts';
import { example } from '../support/examples.ts';
import { write } from '../support/files.ts';
import { eventually, service } from '../support/network.ts';

test('an old file spreads requests over two services, and an edit applies without a restart', async () => {
  const named = (name) => service(({ url }, response) => response.end(`${name} ${url}`));
  const env = { FIRST_PORT: (await named('first')).port, SECOND_PORT: (await named('second')).port };
  const folder = example('two-services');
  expect((await margay(['check', '--strict', folder])).code).toBe(0);
  const gateway = await serveProcess(folder, { env });

  const answers = [];
  for (const path of ['/a/b', '/a/b', '/a/b', '/v1/a', '/v2/a', '/users?page=2&size=5']) {
    answers.push((await gateway.call(path)).text);
  }
  expect(answers).toEqual([
    'first /api/a/b',
    'second /api/a/b',
    'first /api/a/b',
    'first /api/old/a',
    'second /api/new/a',
    'first /api/users/2?take=5',
  ]);

  const file = join(folder, 'ocelot.json');
  write(file, readFileSync(file, 'utf8').replace('/api/new/', '/api/newer/'));
  await eventually(async () => expect((await gateway.call('/v2/a')).text).toBe('second /api/newer/a'));
});
