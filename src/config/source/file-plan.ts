import { basename } from 'node:path';

/** A file and the current environment's file that patches it. Either may be absent. */
export interface FileFamily {
  /** `main` is ocelot.json or its stand-in, `global` is ocelot.global.json, `part` any other ocelot.*.json. */
  readonly role: 'appsettings' | 'main' | 'part' | 'global';
  base?: string;
  patch?: string;
}

export interface FilePlan {
  readonly families: FileFamily[];
  readonly leftOut: string[];
}

const USUAL_ENVIRONMENT =
  /^(development|develop|dev|debug|local|localhost|docker|compose|container|kubernetes|k8s|test|testing|qa|uat|sandbox|staging|stage|stg|preprod|production|prod|prd|release)$/;

/** `ocelot.books.Staging.json` has the stem `ocelot.books` and belongs to `staging`. */
export function splitName(name: string, environment: string): { stem: string; belongsTo?: string } {
  const stem = basename(name)
    .toLowerCase()
    .replace(/\.jsonc?$/, '');
  const current = environment.toLowerCase();
  if (stem.endsWith(`.${current}`)) return { stem: stem.slice(0, -current.length - 1), belongsTo: current };
  const dot = stem.lastIndexOf('.');
  const last = stem.slice(dot + 1);
  return dot > 0 && USUAL_ENVIRONMENT.test(last) ? { stem: stem.slice(0, dot), belongsTo: last } : { stem };
}

/** Chooses among a folder's file names. `roleOf` says which stems to read, and as what. */
export function planFiles(
  names: readonly string[],
  environment: string,
  roleOf: (stem: string) => FileFamily['role'] | undefined,
): FilePlan {
  const families = new Map<string, FileFamily>();
  const leftOut: string[] = [];
  for (const name of names) {
    const { stem, belongsTo } = splitName(name, environment);
    const role = roleOf(stem);
    if (role === undefined) continue;
    if (belongsTo !== undefined && belongsTo !== environment.toLowerCase()) {
      leftOut.push(name);
      continue;
    }
    const slot = belongsTo === undefined ? 'base' : 'patch';
    // Names that differ only in letter case are both read: choosing one could drop a protected route.
    const key = families.get(stem)?.[slot] === undefined ? stem : `${stem}/${name}`;
    const family = families.get(key) ?? { role };
    family[slot] = name;
    families.set(key, family);
  }
  const order = ['appsettings', 'main', 'part', 'global'];
  return { families: [...families.values()].sort((a, b) => order.indexOf(a.role) - order.indexOf(b.role)), leftOut };
}

export function roleInFolder(stem: string): FileFamily['role'] | undefined {
  if (stem === 'appsettings') return 'appsettings';
  if (stem === 'ocelot') return 'main';
  if (stem === 'ocelot.global') return 'global';
  return stem.startsWith('ocelot.') ? 'part' : undefined;
}
