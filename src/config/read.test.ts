import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { withSecretScheme } from '../../test/support/authority.ts';
import { folderWith, write } from '../../test/support/files.ts';
import { check, routeAt } from '../../test/support/gateway.ts';
import { runs } from '../../test/support/seed.ts';

const at = (path, more) => routeAt(path, { port: 1 }, more);
const checkFiles = (files, options) => check(folderWith(files), options);
const templatesOf = ({ values }) => values.Routes.map((route) => route.UpstreamPathTemplate.text);

const TEXT = `// 路由
{ "Routes": [ { "UpstreamPathTemplate": "/café", "DownstreamPathTemplate": "/x", /* one host */
  "DownstreamHostAndPorts": [ { "Host": "a", "Port": 1, }, ], }, ], }`;

describe('spellings', () => {
  const utf32 = (text) => Buffer.from(Uint32Array.from(text, (letter) => letter.codePointAt(0)).buffer);

  test.each([
    ['UTF-8', Buffer.from(TEXT)],
    ['UTF-8 with a mark and CRLF', Buffer.from(`\ufeff${TEXT.replaceAll('\n', '\r\n')}`)],
    ['UTF-16', Buffer.from(`\ufeff${TEXT}`, 'utf16le')],
    ['UTF-16 without a mark', Buffer.from(TEXT, 'utf16le')],
    ['UTF-16, big-endian', Buffer.from(`\ufeff${TEXT}`, 'utf16le').swap16()],
    ['UTF-32', utf32(`\ufeff${TEXT}`)],
    ['GBK in a comment', Buffer.concat([Buffer.from('// \xc2\xb7\xd3\xc9\n', 'latin1'), Buffer.from(TEXT)])],
  ])('%s is read', (_, bytes) => {
    const result = checkFiles({ 'ocelot.json': bytes });
    expect(result.problems).toEqual([]);
    expect(templatesOf(result)).toEqual(['/café']);
  });

  test('legacy bytes in a value warn', () => {
    expect(checkFiles({ 'ocelot.json': Buffer.from(TEXT, 'latin1') }).warnings).toContain('ENCODING_UNKNOWN');
  });

  test('old names, any letter case, numbers as text, nulls and single values mean the same', () => {
    const loose = {
      upstreamtemplate: '/a',
      DOWNSTREAMPATHTEMPLATE: '/a',
      upstreamHttpMethod: 'get',
      DownstreamScheme: 'HTTP',
      DownstreamHostAndPorts: { host: '127.0.0.1', port: '1' },
      ReRouteIsCaseSensitive: 'True',
      QoSOptions: null,
    };
    const result = check({ ocelot: { reRoutes: [loose] } });
    expect(result.problems).toEqual([]);
    expect(result.values).toEqual(
      check({ Routes: [at('/a', { UpstreamHttpMethod: ['GET'], RouteIsCaseSensitive: true })] }).values,
    );
  });
});

describe('folders', () => {
  const files = {
    'appsettings.json': { Logging: { LogLevel: { Default: 'Warning' } }, Shop: { Name: 'x' } },
    'Ocelot.json': { Routes: [at('/main'), at('/moved', { Priority: 1 })] },
    'ocelot.books.json': { Routes: [at('/moved', { Priority: 2 })] },
    'ocelot.global.json': { GlobalConfiguration: { Timeout: 5 } },
    'ocelot.Staging.json': { Routes: [{ Priority: 9 }] },
  };

  test("parts add up, a part replaces its stale copy, and other environments' files are left out", () => {
    const result = checkFiles(files);
    expect(result.problems).toEqual([]);
    expect(result.values.Routes.map(({ Priority }) => Priority)).toEqual([undefined, 2]);
    expect(result.values.GlobalConfiguration).toEqual({ Timeout: 5 });
    expect(result.compiled.context.configuration.files.leftOut).toEqual([expect.stringContaining('Staging')]);
  });

  test.each([{ environment: 'staging' }, { variables: { ASPNETCORE_ENVIRONMENT: 'Staging' } }])(
    "the environment's file patches by index with %j",
    (options) => {
      expect(checkFiles(files, options).values.Routes[0]).toMatchObject({ Priority: 9, DownstreamScheme: 'http' });
    },
  );

  test('a patch that changes a template warns', () => {
    const result = checkFiles({
      'ocelot.json': { Routes: [at('/a')] },
      'ocelot.Production.json': { Routes: [at('/b')] },
    });
    expect(result.warnings).toEqual(['OVERLAY_MISMATCH']);
  });

  test('one file of another name may hold the routes, and two may not', () => {
    const one = { 'configuration.json': { ReRoutes: [at('/a')] }, 'package.json': {} };
    expect(templatesOf(checkFiles(one))).toEqual(['/a']);
    expect(checkFiles({ ...one, 'other.json': { Routes: [] } }).errors).toEqual(['ROUTES_MISSING']);
  });

  test('a file is read with the appsettings.json beside it', () => {
    const { Routes, ...schemes } = withSecretScheme([at('/a', { AuthenticationOptions: { AllowedScopes: 'a' } })]);
    const folder = folderWith({ 'gateway.json': { Routes }, 'appsettings.json': schemes });
    expect(check(join(folder, 'gateway.json')).problems).toEqual([]);
  });

  test("a protection in a part's GlobalConfiguration is an error, since it would not act", () => {
    const part = { GlobalConfiguration: { SecurityOptions: { IPAllowedList: ['10.0.0.1'] } } };
    expect(checkFiles({ 'ocelot.json': { Routes: [] }, 'ocelot.a.json': part }).errors).toEqual(['PROTECTION_IGNORED']);
  });
});

describe('variables', () => {
  test('fill values, and override keys', () => {
    const variables = { NAME: 'shop', Routes__0__Priority: '4', 'GlobalConfiguration:Timeout': '3' };
    const { values } = check({ Routes: [at('/a', { Key: '${NAME}-${ZONE:-eu}-$${KEPT}' })] }, { variables });
    expect(values.Routes[0]).toMatchObject({ Key: 'shop-eu-${KEPT}', Priority: 4 });
    expect(values.GlobalConfiguration.Timeout).toBe(3);
  });

  test.each([{}, { OFFICE: '' }])('cannot switch a protection off by being %j', (variables) => {
    const settings = { Routes: [at('/a', { SecurityOptions: { IPAllowedList: ['${OFFICE}'] } })] };
    expect(check(settings, { variables }).errors).toContain('VARIABLE_UNDEFINED');
  });
});

describe('faults', () => {
  test('all come at once, each with its place', () => {
    const text = `{ "Routes": [
  { "UpstreamPathTemplate": "a",
    "DownstreamPathTemplate": "/a", "Priorty": 2,
    "DownstreamHostAndPorts": [{ "Host": "a", "Port": "eighty" }] } ] }`;
    expect(checkFiles({ 'ocelot.json': text }).problems).toMatchObject([
      { code: 'TEMPLATE_INVALID', line: 2, column: 29, path: 'Routes[0].UpstreamPathTemplate' },
      { code: 'KEY_UNKNOWN', severity: 'warning', line: 3, message: expect.stringContaining('Did you mean Priority?') },
      { code: 'VALUE_INVALID', line: 4, path: 'Routes[0].DownstreamHostAndPorts[0].Port' },
    ]);
  });

  test.each([
    { AuthenticationOption: { AuthenticationProviderKey: 'Bearer' } },
    { AuthenticationOptions: { AllowedScope: ['a'] } },
    { AuthenticationProviderKey: 'Bearer' },
    { RouteClaimRequirement: { role: 'admin' } },
    { SecurityOptions: { IPWhitelist: ['10.0.0.1'] } },
    { HttpHandlerOptions: { IPAllowedList: ['10.0.0.1'] } },
  ])('a protection that would not act is an error: %j', (more) => {
    expect(check(withSecretScheme([at('/a', more)])).errors).toEqual(['PROTECTION_IGNORED']);
  });

  test.each([
    [{ DelegatingHandlers: ['Guard'] }, 'EXTENSION_UNDEFINED'],
    [{ LoadBalancerOptions: { Type: 'Mine' } }, 'EXTENSION_UNDEFINED'],
    [{ SecurityOptions: { IPBlockedList: ['10.0.0.256'] } }, 'VALUE_INVALID'],
    [{ AuthenticationOptions: 'Bearer' }, 'VALUE_INVALID'],
    [{ AuthenticationOptions: { AllowedScopes: ['a'] } }, 'SCHEME_UNDEFINED'],
    [{ RouteClaimsRequirement: { role: 'admin' } }, 'SCHEME_UNDEFINED'],
    [{ UpstreamHeaderTransform: { A: 'b\r\nC: d' } }, 'VALUE_INVALID'],
    [{ DownstreamHostAndPorts: [] }, 'KEY_MISSING'],
  ])('%j is %s', (more, code) => {
    expect(check({ Routes: [at('/a', more)] }).errors).toEqual([code]);
  });

  test.each([
    ['"A": 1\n  "B": 2', '  "A": 1,'],
    ['"QuotaMessage": "{"code": 1}"', '  "QuotaMessage": "{\\"code\\": 1}"'],
    ['"Folder": "C:\\data"', '  "Folder": "C:\\\\data"'],
  ])('a slip in %j comes with the corrected line', (lines, corrected) => {
    const { findings } = checkFiles({ 'ocelot.json': `{ "Routes": [],\n  ${lines}\n}` });
    expect(findings.find(({ code }) => code === 'SYNTAX_INVALID').correction).toMatchObject({
      line: 2,
      text: corrected,
    });
  });

  test('a secret on a faulty line is not shown', () => {
    const text = '{ "Routes": [], "Authentication": { "Schemes": { "A": { "Secret": "hunter2" "Audience": "a" } } } }';
    const { findings } = checkFiles({ 'ocelot.json': text });
    expect(findings.length).toBeGreaterThan(1);
    expect(JSON.stringify(findings)).not.toContain('hunter2');
  });

  test('a file may be 64 levels deep and 32 MB long, and no more', () => {
    const nested = (depth) => `{ "Routes": [], "_a": ${'['.repeat(depth - 1)}${']'.repeat(depth - 1)} }`;
    expect(checkFiles({ 'ocelot.json': nested(64) }).errors).toEqual([]);
    expect(checkFiles({ 'ocelot.json': nested(65) }).errors).toEqual(['SYNTAX_INVALID']);
    const long = (size) => `{ "Routes": [] } //`.padEnd(size, 'x');
    expect(checkFiles({ 'ocelot.json': long(32 * 2 ** 20) }).errors).toEqual([]);
    expect(checkFiles({ 'ocelot.json': long(32 * 2 ** 20 + 1) }).errors).toEqual(['FILE_UNREADABLE']);
  });

  const guarded = at('/a/{id}', {
    AuthenticationOptions: { AuthenticationProviderKeys: ['Bearer'], AllowedScopes: ['a'] },
    SecurityOptions: { IPAllowedList: ['10.0.0.0/8'] },
    RouteClaimsRequirement: { role: 'a' },
  });

  test('fuzz: one slip of the keyboard is reported, or leaves every protection in place', () => {
    const sound = JSON.stringify(withSecretScheme([guarded]));
    const folder = folderWith();
    fc.assert(
      fc.property(
        fc.nat(sound.length - 1),
        fc.nat(1),
        fc.constantFrom('', ...'"{}[],:\\x1 '),
        (place, removed, typed) => {
          write(join(folder, 'ocelot.json'), sound.slice(0, place) + typed + sound.slice(place + removed));
          const { errors, compiled } = check(folder);
          if (errors.length > 0) return;
          for (const { steps } of compiled.table.routes) expect(steps.filter(({ guards }) => guards)).toHaveLength(3);
        },
      ),
      runs(2000),
    );
  });

  test('any JSON in any place gives problems, never an exception', () => {
    const keys = fc.constantFrom(...Object.keys(guarded), 'Timeout', 'HttpHandlerOptions', 'UpstreamHeaderTemplates');
    const sections = fc.constantFrom('GlobalConfiguration', 'Authentication', 'Aggregates', 'Audience', 'AllowedHosts');
    fc.assert(
      fc.property(keys, sections, fc.jsonValue({ maxDepth: 3 }), (key, section, value) => {
        const settings = withSecretScheme([{ ...guarded, [key]: value }], { [section]: value });
        expect(check(settings).compiled.counts.routes).toBe(1);
      }),
    );
  });
});
