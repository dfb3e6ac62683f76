import { readdirSync, readFileSync, type Stats, statSync } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { messageOf } from '../../text.ts';

const LARGEST_FILE = 32 * 1024 * 1024;
const MISSING = 'missing';

/** All file access of one load goes through here, so that the watcher knows exactly what was seen. */
export class FileRecord {
  /** The configuration's files, in the order read. */
  readonly read: string[] = [];
  readonly empty: string[] = [];
  /** The files of other environments. */
  readonly leftOut: string[] = [];
  /** Each file that a setting names, after that setting's key. */
  readonly named = new Set<string>();
  private readonly stamps = new Map<string, string>();
  private readonly listings = new Map<string, string>();

  status(path: string): Stats {
    this.stamps.set(path, MISSING);
    const status = statSync(path);
    this.stamps.set(path, stampOf(status));
    return status;
  }

  has(path: string): boolean {
    try {
      return this.status(path).isFile();
    } catch {
      return false;
    }
  }

  bytesOf(path: string): Buffer {
    const status = this.status(path);
    if (!status.isFile()) throw new Error('it is not a file');
    if (status.size > LARGEST_FILE) throw new Error(`it has ${status.size} bytes, and the limit is 32 MB`);
    return readFileSync(path);
  }

  jsonFilesIn(folder: string): string[] {
    this.listings.set(folder, MISSING);
    const names = jsonNames(readdirSync(folder));
    this.listings.set(folder, names.join('/'));
    return names;
  }

  /** Describes the files as they were when they were read. */
  fingerprintThen(): string {
    return [...this.stamps.values(), ...this.listings.values()].join('\n');
  }

  async fingerprintNow(): Promise<string> {
    const stamps = [...this.stamps.keys()].map((path) => stat(path).then(stampOf));
    const listings = [...this.listings.keys()].map(async (folder) => jsonNames(await readdir(folder)).join('/'));
    return (await Promise.all([...stamps, ...listings].map((look) => look.catch(() => MISSING)))).join('\n');
  }
}

export function cannotRead(error: unknown): string {
  const missing = (error as NodeJS.ErrnoException).code === 'ENOENT';
  return missing ? 'There is no such file or folder.' : `This file cannot be read: ${messageOf(error)}.`;
}

function stampOf(status: Stats): string {
  return status.isDirectory() ? 'folder' : `${status.ino} ${status.size} ${status.mtimeMs} ${status.ctimeMs}`;
}

function jsonNames(names: readonly string[]): string[] {
  return names.filter((name) => /\.json$/i.test(name)).sort((a, b) => (a.toLowerCase() < b.toLowerCase() ? -1 : 1));
}
