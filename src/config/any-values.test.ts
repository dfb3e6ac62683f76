import fc from 'fast-check';
import { test } from 'vitest';
import { expectReasons, SOUND } from '../../test/support/fuzzed-settings.ts';
import { check } from '../../test/support/gateway.ts';
import { runs } from '../../test/support/seed.ts';
import { declaration } from '../gateway/declaration.ts';

function pathsIn(fields, around = []) {
  return Object.entries(fields).flatMap(([key, option]) => {
    const inner = option.fields ?? option.item?.fields;
    const path = [...around, key];
    return [
      path,
      ...pathsIn(inner ?? {}, option.holds === undefined ? path : [...path, option.holds === 'list' ? 0 : 'Bearer']),
    ];
  });
}

function withValue(within, [key, ...rest], value) {
  const copy =
    typeof within === 'object' && within !== null ? structuredClone(within) : typeof key === 'number' ? [] : {};
  return Object.assign(copy, { [key]: rest.length === 0 ? value : withValue(copy[key], rest, value) });
}

const PATHS = pathsIn(declaration).filter(([section]) => section !== 'Plugins');
const value = fc.oneof(
  fc.constantFrom(
    true,
    0,
    -1,
    1e19,
    0.5,
    '',
    ' ',
    '/',
    '{',
    '%',
    '*',
    '::',
    'a',
    'a:b',
    '{a:b}',
    'http://[',
    'http://a.invalid',
    '__proto__',
    'constructor',
    '00:00:00',
    '\0',
  ),
  fc.jsonValue({ maxDepth: 2 }),
);
// Neighbours, since a setting often acts only beside another.
const settings = fc.tuple(
  fc.nat(PATHS.length - 1),
  fc.array(fc.tuple(fc.nat(12), value), { minLength: 1, maxLength: 4 }),
);

test('fuzz: any values in any settings give problems and never an exception', () => {
  fc.assert(
    fc.property(settings, ([start, edits]) => {
      const written = edits.reduce(
        (all, [offset, given]) => withValue(all, PATHS[(start + offset) % PATHS.length], given),
        SOUND,
      );
      try {
        expectReasons(check(written));
      } catch (cause) {
        throw new Error(JSON.stringify(written), { cause });
      }
    }),
    runs(1500),
  );
});
