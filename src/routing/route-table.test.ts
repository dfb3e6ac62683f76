import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RouteTable } from './route-table.ts';
import { parseTemplate } from './template-syntax.ts';
import { UpstreamTemplate } from './upstream-template.ts';

// The plain, slow matcher: a backtracking regular expression for each route, tried in turn. `$` is a placeholder.
function expressionFor({ segments, ending, caseSensitive }) {
  const isOpen = ending === '';
  const last = segments.at(-1);
  const parts = segments.map((segment, index) => {
    const text = `/${segment.replaceAll('.', '[.]')}`;
    if (!isOpen || index < segments.length - 1) return text.replaceAll('$', '([^/]+)');
    return text.replace(/\$(?!.*\$)/, '(.*)').replaceAll('$', '([^/]*)');
  });
  if (isOpen && last === '$' && segments.length > 1) parts.push(`(?:${parts.pop()})?`);
  return new RegExp(`^${parts.join('')}${isOpen ? '' : '/?'}$`, caseSensitive ? '' : 'i');
}

function slowMatch(routes, { method, host, path, query, version }) {
  const same = (route, a, b) => (route.caseSensitive ? a === b : a.toLowerCase() === b?.toLowerCase());
  const ranked = routes.toSorted(
    (a, b) => Number(Boolean(b.host)) - Number(Boolean(a.host)) || b.priority - a.priority,
  );
  for (const route of ranked) {
    if (route.methods.length > 0 && !route.methods.includes(method)) continue;
    if (route.host && route.host !== host.toLowerCase().replace(/:\d+$/, '')) continue;
    if (route.version && !same(route, route.version, version)) continue;
    if (route.ending.startsWith('?') && !same(route, route.ending.slice(1), query)) continue;
    const found = expressionFor(route).exec(path);
    if (found) return { id: route.id, values: found.slice(1).map((value) => value ?? '') };
  }
}

function ruleFor({ segments, ending, caseSensitive, version, methods, host, priority }) {
  let count = 0;
  const text = `/${segments.join('/')}${ending}`.replace(/\$/g, () => `{p${count++}}`);
  const template = new UpstreamTemplate(parseTemplate(text), version ? { Version: version } : {}, caseSensitive);
  return { template, methods, host, priority };
}

const routes = fc
  .array(
    fc.record({
      segments: fc.array(fc.constantFrom('a', 'B', 'ab', '$', '$', 'a$', '$.b', '$-$'), { minLength: 1, maxLength: 3 }),
      ending: fc.constantFrom('', '', '', '/', '?k=v'),
      caseSensitive: fc.boolean(),
      version: fc.constantFrom(undefined, undefined, undefined, 'v1', 'V2'),
      methods: fc.subarray(['GET', 'POST']),
      host: fc.constantFrom(undefined, undefined, 'one.test', 'two.test'),
      priority: fc.nat(2),
    }),
    { minLength: 1, maxLength: 30, size: 'max' },
  )
  .map((list) => list.map((route, id) => ({ ...route, id })));

const requests = fc.record({
  method: fc.constantFrom('GET', 'POST', 'PUT'),
  host: fc.constantFrom('ONE.test', 'two.test:8080', 'other.test'),
  path: fc
    .array(fc.constantFrom('a', 'A', 'b', 'B', 'ab', '', 'a.b', 'a-b', 'a-b-a', '-', '.b'), { maxLength: 4 })
    .map((segments) => `/${segments.join('/')}`),
  query: fc.constantFrom(undefined, 'k=v', 'K=V', 'k=w'),
  version: fc.constantFrom(undefined, 'v1', 'v2', 'V2'),
});

test('the index chooses the route, and captures the values, that a plain matcher does', () => {
  let matches = 0;
  fc.assert(
    fc.property(routes, fc.array(requests, { minLength: 30, maxLength: 30 }), (written, sent) => {
      const table = new RouteTable(written.map((route) => ({ id: route.id, rule: ruleFor(route) })));
      for (const request of sent) {
        const found = table.find({ ...request, headers: new Map([['version', request.version]]) });
        const expected = slowMatch(written, request);
        expect(found && { id: found.route.id, values: [...found.values] }).toEqual(expected);
        matches += Number(expected !== undefined);
      }
    }),
  );
  expect(matches).toBeGreaterThan(1000);
});

test('a match looks at the same few routes however many there are', () => {
  const looksAmong = (count) => {
    let looks = 0;
    const list = Array.from({ length: count }, (_, index) => {
      const rule = ruleFor({ segments: ['api', `s${index}`, '$'], ending: '', methods: [], priority: 1 });
      return {
        get rule() {
          looks++;
          return rule;
        },
      };
    });
    const table = new RouteTable(list);
    looks = 0;
    const request = { method: 'GET', host: '', path: `/api/s${count - 1}/7`, headers: new Map() };
    expect(table.find(request).route).toBe(list.at(-1));
    return looks;
  };
  expect(looksAmong(5000)).toBe(looksAmong(5));
});
