import type { StoredRoutes } from './document.ts';
import { withStored } from './document.ts';
import { section } from './options/containers.ts';
import type { Fields } from './options/option.ts';
import type { Report } from './report.ts';
import { combine } from './source/combine.ts';
import { FileRecord } from './source/file-record.ts';
import { overlayObject } from './source/overlay.ts';
import { parse } from './source/parse.ts';
import { type Layer, readLayers, startOf } from './source/read-files.ts';
import { member, type ObjectNode } from './source/tree.ts';
import { expandVariables, overridesFrom, type Variables } from './source/variables.ts';

export interface ConfigurationInput {
  /** Files and folders, or the settings themselves. */
  readonly source: readonly string[] | { readonly settings: object };
  readonly environment?: string | undefined;
  readonly variables: Variables;
  readonly stored?: StoredRoutes | undefined;
}

export interface Configuration {
  /** Read these through the declaration that they were checked against. */
  readonly values: object;
  readonly tree: ObjectNode;
  /** The same without what `Section__Key` variables lay over it. */
  readonly written: ObjectNode;
  /** And without stored routes. */
  readonly local: ObjectNode;
  /** Where the routes' file is. */
  readonly folder: string;
  readonly environment: string;
  readonly files: FileRecord;
}

const OWN_SECTIONS = [
  'Routes',
  'Aggregates',
  'DynamicRoutes',
  'GlobalConfiguration',
  'IdentityServer',
  'SSOConfig',
  'Administration',
];

/**
 * Text to checked values. `extend` gives the declaration with what the files themselves add to it. `serving` is what a
 * running gateway last read, when this is a reload.
 */
export function readConfiguration(
  input: ConfigurationInput,
  declared: Fields,
  report: Report,
  extend: (tree: ObjectNode, files: FileRecord) => Fields,
  serving?: FileRecord,
): Configuration {
  const { source, variables } = input;
  const environment =
    input.environment || variables.MARGAY_ENVIRONMENT || variables.ASPNETCORE_ENVIRONMENT || 'Production';
  const files = new FileRecord();
  const layers =
    'settings' in source
      ? [layerOf(source.settings, report)]
      : source.flatMap((path) => readLayers(path, environment, files, report));

  const rootKeys = new Set(Object.keys(declared).map((key) => key.toLowerCase()));
  const local = combine(layers, declared, report);
  const { folder } = (member(local, 'Routes') ?? member(local, 'GlobalConfiguration') ?? local).source;
  const written = input.stored === undefined ? local : withStored(local, input.stored, folder, declared, report);
  const tree = overlayObject(written, overridesFrom(variables, rootKeys), 'patch');
  // A host's own sections may use ${…} for something else, as NLog's layouts do.
  for (const [key, node] of tree.members) if (rootKeys.has(key)) expandVariables(node, variables, report);

  const hasOwnSection =
    OWN_SECTIONS.some((key) => member(tree, key) !== undefined) ||
    member(member(tree, 'Storage'), 'Routes') !== undefined;
  for (const name of files.empty) {
    // An editor empties a file before it writes it. Serving that moment would drop the file's routes and protections.
    const wasFull = serving?.read.includes(name) && !serving.empty.includes(name);
    const severity = wasFull || !hasOwnSection ? 'error' : 'warn';
    report[severity](
      'FILE_EMPTY',
      startOf({ name, text: '', folder: '' }),
      'This file is empty.',
      'Write { "Routes": [] } if it is meant to hold nothing.',
    );
  }
  if (!hasOwnSection && report.counts.error === 0) reportNoRoutes(input, layers, files, report);

  const root = extend(tree, files);
  const values = section('', root).read(tree, { report, root }) ?? {};
  return { values, tree, written, local, folder, environment, files };
}

function layerOf(settings: object, report: Report): Layer {
  const base = parse({ name: 'settings', folder: process.cwd() }, JSON.stringify(settings), report);
  return { role: 'main', base, patch: undefined };
}

function reportNoRoutes(
  { source }: ConfigurationInput,
  layers: readonly Layer[],
  files: FileRecord,
  report: Report,
): void {
  const main = layers.find(({ role }) => role !== 'appsettings');
  if (main !== undefined) {
    report.warn(
      'ROUTES_MISSING',
      main.base ?? main.patch,
      'There are no routes, so every request gets 404.',
      'Add "Routes": [ … ].',
    );
    return;
  }
  const name = 'settings' in source ? '' : source.join(', ');
  const remedy =
    files.leftOut.length > 0
      ? 'Choose the environment with --env or ASPNETCORE_ENVIRONMENT.'
      : 'Give the folder that holds ocelot.json, or the file itself.';
  report.error('ROUTES_MISSING', startOf({ name, folder: name }), 'No file here holds routes.', remedy);
}
