import { createHmac } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SECRET, sign, withSecretScheme } from '../../../test/support/authority.ts';
import { route, routeAt, serve } from '../../../test/support/gateway.ts';
import { service } from '../../../test/support/network.ts';
import { runs } from '../../../test/support/seed.ts';
import { InvalidValue } from '../../config/options/scalars.ts';
import { parseRequirement } from '../authorize/requirement.ts';
import { parseClaimExpression } from './options.ts';

const SUBJECT = { AddHeadersToRequest: { 'X-User': 'Claims[sub] > value' } };

test('an expression is read back from its parts, however it is spaced', () => {
  const space = fc.constantFrom('', ' ', '  ');
  const type = fc.string({ unit: fc.constantFrom(...'aB:/._>'), minLength: 1 });
  fc.assert(
    fc.property(type, fc.nat(99), fc.constantFrom(...'|,>-@'), space, space, (name, index, delimiters, a, b) => {
      const parsed = parseClaimExpression(`${a}Claims[${name}]${b}>${a}value[${index}]${b}>${a}${delimiters}${b}`);
      expect(parsed).toEqual({ type: [name], piece: { index, delimiters } });
    }),
  );
});

test.each(['sub', 'Claims[sub]', 'Claims[] > value', 'Claims[sub] > value[1]', 'Claims[sub] > value[x] > |'])(
  '%j is not an expression',
  (text) => expect(() => parseClaimExpression(text)).toThrow(InvalidValue),
);

test.each([[{}], [{ sub: 'a\r\nX-Admin: 1' }], [{ sub: 'admin ' }]])(
  "a token with %j gets 403, and the caller's own header is no substitute",
  async (claims) => {
    const backend = await service();
    const gateway = await serve(withSecretScheme([route(backend, SUBJECT)]));
    expect(await gateway.status('/', { token: await sign(claims), headers: { 'X-User': 'admin' } })).toBe(403);
    expect(backend.seen).toEqual([]);
  },
);

test('a claim arrives under its long name too, as UTF-8, whatever Connection asks to drop', async () => {
  const backend = await service();
  const gateway = await serve(withSecretScheme([route(backend, SUBJECT)]));
  const token = await sign({ 'http://schemas.xmlsoap.org/ws/2005/05/identity/claims/nameidentifier': '张三' });
  await gateway.call('/', { token, headers: { Connection: 'X-User' } });
  expect(Buffer.from(backend.seen[0].headers['x-user'], 'latin1').toString()).toBe('张三');
});

test('a long number keeps its digits', async () => {
  const backend = await service();
  const gateway = await serve(withSecretScheme([route(backend, SUBJECT)]));
  const parts = ['{"alg":"HS256"}', '{"iss":"tests","aud":"api","exp":9999999999,"sub":9007199254740993}'];
  const text = parts.map((part) => Buffer.from(part).toString('base64url')).join('.');
  await gateway.call('/', { token: `${text}.${createHmac('sha256', SECRET).update(text).digest('base64url')}` });
  expect(backend.seen[0].headers['x-user']).toBe('9007199254740993');
});

test('a parameter that a rule checks cannot be sent twice', async () => {
  const rule = { DownstreamPathTemplate: '/o?user={id}', RouteClaimsRequirement: { sub: '{id}' } };
  const gateway = await serve(withSecretScheme([routeAt('/o?user={id}', await service(), rule)]));
  const token = await sign({ sub: '1' });
  const statuses = ['/o?user=1', '/o?user=2', '/o?user=1&USER=2'].map((path) => gateway.status(path, { token }));
  expect(await Promise.all(statuses)).toEqual([200, 403, 403]);
});

test('fuzz: any text is an expression or is refused with a reason, and no requirement is met by nothing', () => {
  const text = fc.string({
    unit: fc.constantFrom('Claims[', 'value', 'value[', ...'][>|{},&= \t\n1-aé'),
    maxLength: 14,
  });
  fc.assert(
    fc.property(text, (written) => {
      try {
        const alternatives = parseRequirement(written);
        expect(alternatives.every((values) => values.length > 0)).toBe(true);
        expect(parseClaimExpression(written)).toBeTypeOf('object');
      } catch (error) {
        if (!(error instanceof InvalidValue)) throw error;
      }
    }),
    runs(3000),
  );
});
