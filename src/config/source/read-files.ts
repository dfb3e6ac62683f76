import { basename, dirname, join, resolve } from 'node:path';
import { joinWords } from '../../text.ts';
import type { Report, Span } from '../report.ts';
import { decode } from './decode.ts';
import { type FileFamily, planFiles, roleInFolder, splitName } from './file-plan.ts';
import { cannotRead, type FileRecord } from './file-record.ts';
import { parse } from './parse.ts';
import type { ObjectNode, Source } from './tree.ts';

/** A family's files, parsed. */
export interface Layer {
  readonly role: FileFamily['role'];
  readonly base: ObjectNode | undefined;
  readonly patch: ObjectNode | undefined;
}

/** Reads what `path`, a file or a folder, stands for. */
export function readLayers(path: string, environment: string, record: FileRecord, report: Report): Layer[] {
  let folder: string;
  let names: string[];
  let isFolder: boolean;
  try {
    isFolder = record.status(path).isDirectory();
    folder = isFolder ? path : dirname(path);
    names = record.jsonFilesIn(folder);
  } catch (error) {
    report.error(
      'FILE_UNREADABLE',
      startOf({ name: path, folder: path }),
      cannotRead(error),
      'Give the folder that holds ocelot.json, or the file itself.',
    );
    return [];
  }

  const families = isFolder
    ? chooseInFolder(folder, names, environment, record, report)
    : chooseBeside(basename(path), names, environment);
  const read = (name: string | undefined): ObjectNode | undefined =>
    name === undefined ? undefined : readTree(join(folder, name), record, report);
  return families.map(({ role, base, patch }) => ({ role, base: read(base), patch: read(patch) }));
}

export function startOf(source: Source): Span {
  return { source, offset: 0, length: 1 };
}

function chooseBeside(name: string, names: readonly string[], environment: string): FileFamily[] {
  const { stem, belongsTo } = splitName(name, environment);
  const beside = (wanted: string, role: FileFamily['role']): FileFamily | undefined =>
    planFiles(names, environment, (other) => (other === wanted ? role : undefined)).families[0];
  const settings = beside('appsettings', 'appsettings');
  if (stem === 'appsettings' && belongsTo !== undefined) return [{ ...settings, role: 'appsettings', patch: name }];
  if (stem === 'appsettings') return [{ ...settings, role: 'appsettings', base: name }];
  const main: FileFamily = { ...(belongsTo === undefined && beside(stem, 'main')), role: 'main', base: name };
  return settings === undefined ? [main] : [settings, main];
}

function chooseInFolder(
  folder: string,
  names: readonly string[],
  environment: string,
  record: FileRecord,
  report: Report,
): FileFamily[] {
  const holdsRoutes = (name: string | undefined): boolean =>
    name !== undefined && mentionsRoutes(join(folder, name), record);
  let plan = planFiles(names, environment, roleInFolder);
  if (!plan.families.some(({ role, base, patch }) => role === 'main' || holdsRoutes(base) || holdsRoutes(patch))) {
    const stemOf = (name: string): string => splitName(name, environment).stem;
    const candidates = names.filter((name) => roleInFolder(stemOf(name)) === undefined && holdsRoutes(name));
    const stems = new Set(candidates.map(stemOf));
    if (stems.size > 1) {
      const cause = `This folder has no ocelot.json, and ${joinWords(candidates)} all hold routes.`;
      report.error('ROUTES_MISSING', startOf({ name: folder, folder }), cause, 'Name the file to use.');
    } else plan = planFiles(names, environment, (stem) => (stems.has(stem) ? 'main' : roleInFolder(stem)));
  }
  record.leftOut.push(...plan.leftOut.map((name) => join(folder, name)));

  // A lone part is the whole configuration, so its GlobalConfiguration counts.
  const own = plan.families.filter(({ role }) => role !== 'appsettings');
  return plan.families.map((family) =>
    own.length === 1 && family.role === 'part' ? { ...family, role: 'main' } : family,
  );
}

// A look at the text, not a parse: a broken file must be found too, so that its fault is shown.
function mentionsRoutes(path: string, record: FileRecord): boolean {
  try {
    return /"(Re)?Routes"\s*:\s*\[/i.test(decode(record.bytesOf(path)));
  } catch {
    return false;
  }
}

function readTree(name: string, record: FileRecord, report: Report): ObjectNode | undefined {
  if (record.read.some((other) => resolve(other) === resolve(name))) return undefined;
  record.read.push(name);
  const folder = dirname(name);
  let text: string;
  try {
    text = decode(record.bytesOf(name));
  } catch (error) {
    return report.error('FILE_UNREADABLE', startOf({ name, folder }), cannotRead(error));
  }
  const source = { name, text, folder };
  const tree = parse(source, text, report);
  if (tree === undefined) record.empty.push(name);
  return tree;
}
