import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { expect, test } from 'vitest';
import { declaration } from '../src/gateway/declaration.ts';
import { PROJECT } from './support/files.ts';

const read = (path) => readFileSync(join(PROJECT, path), 'utf8');
const SOURCES = readdirSync(join(PROJECT, 'src'), { recursive: true }).filter((name) => /(?<!\.test)\.ts$/.test(name));

/** A folder may load code from its own line and from those above it. */
const LAYERS = [
  ['config'],
  ['routing'],
  ['gateway', 'policies', 'plugins', 'services', 'transport', 'storage', 'stored-routes', 'telemetry', 'workers'],
  ['identity'],
  ['openapi'],
  ['admin'],
  ['cli', 'demo', 'index.ts', 'middleware.ts', 'consul.ts'],
];

/** Where the engine takes up a feature below it. */
const SEAMS = [
  'policies/authenticate/authorities.ts -> identity',
  'policies/authenticate/schemes.ts -> identity',
  'policies/browser-session/endpoints.ts -> identity',
  'policies/browser-session/relying-party.ts -> identity',
  'policies/browser-session/sessions.ts -> identity',
  'policies/policies.ts -> admin',
  'policies/policies.ts -> identity',
  'policies/policies.ts -> openapi',
  'services/discovery/dynamic/dynamic-routes.ts -> identity',
  'stored-routes/address.ts -> admin',
  'stored-routes/address.ts -> identity',
  'telemetry/recent.ts -> admin',
];

test('imports point one way, and the code for pages stands apart', () => {
  const layerOf = (folder) => LAYERS.findIndex((folders) => folders.includes(folder));
  const against = SOURCES.flatMap((file) => {
    const [from] = file.split('/');
    expect(from.endsWith('.ts') || from === 'browser' || layerOf(from) >= 0, from).toBe(true);
    const imports = read(`src/${file}`).matchAll(
      /^(?:import|export) (?!type )[^;]*?from '(\.[^']+)'|(?<!typeof )import\('(\.[^']+)'\)/gm,
    );
    return [...imports]
      .map(([, eager, lazy]) => posix.join(file, '..', eager ?? lazy).split('/')[0])
      .filter((to) => layerOf(to) > layerOf(from) || (from === 'browser') !== (to === 'browser'))
      .map((to) => `${file} -> ${to}`);
  });
  expect([...new Set(against)].sort()).toEqual(SEAMS);
});

function settingsIn(fields, path = '') {
  return Object.entries(fields).flatMap(([key, option]) => {
    const inner = option.fields ?? option.item?.fields;
    const names = [key, ...(option.formerly ?? [])].map((name) => path + name);
    return inner === undefined ? names : [...names, ...settingsIn(inner, `${path}${key}.`)];
  });
}

// Users' programs and files rely on each of these lines: add to them, and remove none.
test('the exports and the names of the settings are as they were published', async () => {
  const exported = Object.entries(JSON.parse(read('package.json')).exports).flatMap(([entry, { types }]) => {
    const names = types === undefined ? [] : read(types).matchAll(/^export (?:declare )?(?:\w+ (\w+)|\{(.*)\})/gm);
    return [
      entry,
      ...[...names]
        .flatMap(([, name, list]) => name ?? list.replaceAll('type ', '').split(','))
        .map((name) => `${entry} ${name.trim()}`),
    ];
  });
  await expect(`${[...exported.sort(), ...settingsIn(declaration).sort()].join('\n')}\n`).toMatchFileSnapshot(
    'public-names.txt',
  );
});
