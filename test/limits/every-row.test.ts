import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { PROJECT } from '../support/files.ts';

test('every row of the page of limits has a trial', () => {
  const read = (...path) => readFileSync(join(PROJECT, ...path), 'utf8');
  const trials = readdirSync(join(PROJECT, 'test/limits'))
    .map((name) => read('test/limits', name))
    .join();
  const rows = [...read('docs/limits.md').matchAll(/^\| (?!What \|)(.*?) \|/gm)].map(([, first]) => first);
  expect(rows.length).toBeGreaterThan(80);
  expect(rows.filter((row) => !trials.includes(`'${row}',`) && !trials.includes(`"${row}",`))).toEqual([]);
});
