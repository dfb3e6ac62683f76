import fc from 'fast-check';
import { expect, test } from 'vitest';
import { check, route, serve } from '../../test/support/gateway.ts';
import { service } from '../../test/support/network.ts';
import { runs } from '../../test/support/seed.ts';
import { InvalidValue } from '../config/options/scalars.ts';
import { DownstreamTemplate } from './downstream-template.ts';
import { parseTemplate } from './template-syntax.ts';
import { UpstreamTemplate } from './upstream-template.ts';
import { normalisePath } from './url-text.ts';

test.each([
  ['/{all}', '/api/{all}', '/a/b?x=1&x=2&flag', '/api/a/b?x=1&x=2&flag'],
  ['/{all}', '/{all}', '/a%2Fb/%e4%b8%AD?q=%7e+', '/a%2Fb/%e4%b8%AD?q=%7e+'],
  ['/open/{all}', '/open/{all}', '/open/%2e%2E/admin', 404],
  ['/open/{all}', '/open/{all}', '/x/../open/a\\b', '/open/a%5Cb'],
  ['/f/{name}-small', '/img/{name}/s', '/f/..-small', 400],
  ['/café/{id}', '/c/{id}', '/CAF%C3%89/1', '/c/1'],
  ['/a.b', '/x', '/aXb', 404],
  ['/u/{id}/orders', '/o?user={id}', '/u/1&admin=1/orders', '/o?user=1%26admin%3D1'],
  ['/u?id={id}', '/users/{id}', '/u?id=1/../2&more=1', '/users/1%2F..%2F2?more=1'],
  ['/u/{id}/orders', '/{id}', '/u/1/2/orders', 404],
  ['/n/{id:int}', '/{id}', '/n/-12', '/-12'],
  ['/n/{id:int}', '/{id}', '/n/2147483648', 404],
  ['/n/{id:guid}', '/{id}', '/n/12', 404],
  ['/n/{id:range(1,5)}', '/{id}', '/n/5', '/5'],
  ['/n/{id:regex(^(a+)+$)}', '/{id}', '/n/aaa', '/aaa'],
  ['/n/{id:regex(^(a+)+$)}', '/{id}', `/n/${'a'.repeat(5000)}!`, 404],
  ['/{a}-{b}-{c}-{d}-{e}x', '/{a}', `/${'-'.repeat(5000)}`, 404],
])('%s to %s (case %#)', async (UpstreamPathTemplate, DownstreamPathTemplate, sent, expected) => {
  const backend = await service();
  const gateway = await serve({ Routes: [route(backend, { UpstreamPathTemplate, DownstreamPathTemplate })] });
  const status = await gateway.status(sent);
  expect(backend.seen[0]?.url ?? status).toBe(expected);
});

test('StrictPaths refuses what a service might read as another path', async () => {
  const gateway = await serve({ Routes: [route(await service(), { StrictPaths: true })] });
  for (const path of ['/a//b', '/a%2fb', '/a;b', '/a\\b']) expect(await gateway.status(path), path).toBe(400);
  expect(await gateway.status('/a/b')).toBe(200);
});

test('no value from a header or a claim changes the shape of the target', () => {
  const upstream = new UpstreamTemplate(parseTemplate('/x'), { A: '{header:a}', B: '{header:b}' }, false);
  const template = new DownstreamTemplate(parseTemplate('/first/{a}/last?b={b}'), upstream);
  const hostile = fc.string({ unit: fc.constantFrom(...'./\\?#&=;%2eEfF +é\0'), minLength: 1 });
  fc.assert(
    fc.property(hostile, hostile, hostile, (a, b, claim) => {
      const built = template.build({ path: '/x', query: 'C=mine' }, [a, b], { parameters: [['c', claim]] });
      if (built === undefined) return a === '.' || a === '..';
      const { pathname, searchParams } = new URL(built, 'http://service');
      expect(pathname.split('/').map(decodeURIComponent)).toEqual(['', 'first', a, 'last']);
      expect([...searchParams]).toEqual([
        ['b', b],
        ['c', claim],
      ]);
    }),
  );
});

test('dot segments are resolved as a browser resolves them', () => {
  const segment = fc.constantFrom('a', '', '.', '..', '%2e', '%2E.', '...', '.a');
  fc.assert(
    fc.property(fc.array(segment), (segments) => {
      const path = `/root/${segments.join('/')}`;
      // Without the leading escape, Node 20's URL takes a short cut that misses the last dot of /.a/.
      expect(normalisePath(path)).toBe(new URL(`http://service/%2e${path}`).pathname);
    }),
  );
});

test('fuzz: any text is a template or is refused with a reason', () => {
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(...'/{}?&=:*()a', 'int', '%2') }), (text) => {
      try {
        expect(new UpstreamTemplate(parseTemplate(`/${text}`), {}, false).segments.length).toBeGreaterThan(0);
      } catch (error) {
        expect(error).toBeInstanceOf(InvalidValue);
      }
    }),
    runs(3000),
  );
});

test.each(['orders', '/a//b', '/a/{', '/{a}/{a}', 'http://host/a', `/${'a'.repeat(2048)}`])(
  'refuses a bad template (case %#)',
  (UpstreamPathTemplate) => {
    expect(check({ Routes: [route({ port: 1 }, { UpstreamPathTemplate })] }).errors).toEqual(['TEMPLATE_INVALID']);
  },
);
