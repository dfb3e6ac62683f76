import { parseObject } from '../json.ts';

export interface Draft {
  readonly text: string;
  readonly author: string;
  /** The digest of the files that it was made from, where those still count. */
  readonly base?: string | undefined;
}

export interface VersionInfo {
  /** It grows, but not always by one. */
  readonly version: number;
  readonly author: string;
  readonly createdAt: number;
}

export interface Revision extends Draft, VersionInfo {}

export const KEPT_VERSIONS = 30;

/** The document cannot be kept, whenever it is tried. */
export class DraftRefused extends Error {}

export interface RouteStore {
  /** For messages. */
  readonly name: string;
  latest(): Promise<Revision | undefined>;
  /** Gives nothing, and writes nothing, unless `after` is still the latest version. 0 stands for none. */
  save(draft: Draft, after: number): Promise<Revision | undefined>;
  /** Newest first. */
  versions(): Promise<VersionInfo[]>;
  version(number: number): Promise<Revision | undefined>;
  /** Yields whenever there may be a new version, and at once. */
  changes(signal: AbortSignal): AsyncIterable<void>;
  /** Told of each revision that was found sound. */
  remember(revision: Revision): Promise<void>;
  /** What it remembers apart from the store itself. */
  cached?(): Promise<Revision | undefined>;
  close?(): void;
}

export function revisionIn(json: string | null | undefined): Revision | undefined {
  const found = parseObject(json ?? '');
  return typeof found?.text === 'string' && typeof found.version === 'number'
    ? (found as unknown as Revision)
    : undefined;
}
