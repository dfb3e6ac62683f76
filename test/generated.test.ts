import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import Ajv from 'ajv';
import { parse } from 'jsonc-parser';
import { expect, test } from 'vitest';
import { jsonSchemaOf } from '../src/config/options/json-schema.ts';
import { referenceOf } from '../src/config/options/reference.ts';
import { declaration } from '../src/gateway/declaration.ts';
import { PROJECT } from './support/files.ts';

const schemaText = `${JSON.stringify(jsonSchemaOf(declaration), null, 1)}\n`;
const isValid = new Ajv({ allowUnionTypes: true, keywords: ['markdownDescription'] }).compile(JSON.parse(schemaText));

test('schema.json and the reference match the declarations (npm run generate rewrites them)', async () => {
  await expect(schemaText).toMatchFileSnapshot('../schema.json');
  await expect(referenceOf(declaration)).toMatchFileSnapshot('../docs/settings.md');
});

test('the schema accepts every example', () => {
  const names = readdirSync(join(PROJECT, 'examples'), { recursive: true }).filter((name) => name.endsWith('.json'));
  expect(names.length).toBeGreaterThan(3);
  for (const name of names) {
    const settings = parse(readFileSync(join(PROJECT, 'examples', name), 'utf8'), [], { allowTrailingComma: true });
    expect(isValid(settings) || isValid.errors, name).toBe(true);
  }
});

test.each([
  [{ ReRoutes: [{ UpstreamHttpMethod: 'Get', Priority: '2', QoSOptions: null }] }, true],
  [{ Routes: [{ Priority: {} }], Logging: { LogLevel: {} } }, true],
  [{ Routes: [{ Priority: true }] }, false],
  [{ Routes: [{ UpstreamPathTemplate: 'orders' }] }, false],
  [{ Routes: [{ AuthenticationOptions: 'Bearer' }] }, false],
])('the schema judges %j as %s', (settings, expected) => {
  expect(isValid(settings)).toBe(expected);
});

test('every link between pages leads to a heading that exists', () => {
  const pages = [
    'README.md',
    'SECURITY.md',
    'CONTRIBUTING.md',
    ...readdirSync(join(PROJECT, 'docs')).map((name) => `docs/${name}`),
  ];
  for (const page of pages.filter((name) => name.endsWith('.md'))) {
    const links = readFileSync(join(PROJECT, page), 'utf8').matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g);
    for (const [link, path, anchor] of links) {
      const target = path === '' ? join(PROJECT, page) : join(PROJECT, page, '..', path);
      expect(readdirSync(join(target, '..')), `${page} ${link}`).toContain(target.split('/').at(-1));
      if (anchor === undefined) continue;
      const anchors = [...readFileSync(target, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title]) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-'),
      );
      expect(anchors, `${page} ${link}`).toContain(anchor);
    }
  }
});
