import fc from 'fast-check';
import { expect, test } from 'vitest';
import { runs } from '../test/support/seed.ts';
import { parseKeepingDigits } from './json.ts';

const LONG = '12345678901234567891';

test('an integer that a double would round keeps its digits, and nothing else changes', () => {
  const text = fc.array(fc.constantFrom('"', '\\', '\n', '-', 'e', ',', LONG)).map((pieces) => pieces.join(''));
  fc.assert(
    fc.property(text, fc.double({ noNaN: true, min: 0, max: 1e15 }), fc.bigInt(), (key, fraction, whole) => {
      const around = JSON.stringify({ [key]: [key, fraction] });
      const kept = Number.isSafeInteger(Number(whole)) ? Number(whole) : String(whole);
      expect(parseKeepingDigits(`[${around},${whole},${around}]`)).toEqual([
        JSON.parse(around),
        kept,
        JSON.parse(around),
      ]);
    }),
    runs(500),
  );
});

test('quoting a long number never mends what is no JSON', () => {
  expect(() => parseKeepingDigits(`{${LONG}:1}`)).toThrow(SyntaxError);
});
