import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { test } from 'vitest';
import { folderWith, PROJECT, write } from '../../test/support/files.ts';
import { expectReasons, SOUND } from '../../test/support/fuzzed-settings.ts';
import { check } from '../../test/support/gateway.ts';
import { runs } from '../../test/support/seed.ts';

const TEXTS = [JSON.stringify(SOUND), readFileSync(join(PROJECT, 'examples/production/ocelot.json'), 'utf8')];

const PIECES = [
  ...'"\'{}[],:\\/*\n\r\t\0“\ufeff\ud800',
  '//',
  '/*',
  '*/',
  '\\u',
  '${',
  '${A:-',
  'null',
  '1e999',
  '"__proto__":',
  '"0":',
  '"Ocelot":{',
  '"ReRoutes":[',
];
const ENCODINGS = [
  (text) => Buffer.from(text),
  (text) => Buffer.from(text, 'latin1'),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  (text) => Buffer.from(text, 'utf16le').swap16(),
];

const edit = fc.tuple(
  fc.nat(),
  fc.nat(40),
  fc.oneof(fc.constantFrom(...PIECES), fc.string({ unit: 'binary', maxLength: 4 }), fc.nat()),
);

/** A number in place of a text pastes from there. */
function edited(text, [place, length, typed]) {
  const at = place % (text.length + 1);
  if (typeof typed === 'string') return text.slice(0, at) + typed + text.slice(at + (length % 3));
  return text.slice(0, at) + text.substr(typed % (text.length + 1), length) + text.slice(at + (typed % 2) * length);
}

const file = fc.oneof(
  {
    weight: 9,
    arbitrary: fc
      .tuple(fc.constantFrom(...TEXTS), fc.array(edit, { maxLength: 6 }), fc.constantFrom(...ENCODINGS))
      .map(([text, edits, encode]) => encode(edits.reduce(edited, text))),
  },
  { weight: 1, arbitrary: fc.uint8Array().map((bytes) => Buffer.from(bytes)) },
);

test('fuzz: any bytes in a file, and in the one laid over it, give problems and never an exception', () => {
  const folder = folderWith();
  fc.assert(
    fc.property(file, fc.oneof(fc.constant('{}'), file), (base, patch) => {
      write(join(folder, 'ocelot.json'), base);
      write(join(folder, 'ocelot.Production.json'), patch);
      expectReasons(check(folder));
    }),
    runs(300),
  );
});
