import type { Clock, Timer } from '../clock.ts';
import type { FileRecord } from './source/file-record.ts';

const POLL_INTERVAL = 400;
const SETTLING_TIME = 150;

/**
 * Calls `reload` when a file that was read changes, or a JSON file comes or goes beside it. It polls, because change
 * events do not follow a rename, Kubernetes' swap of a symbolic link, or a network or container mount.
 * `reload` returns what it read, whether or not that was accepted. The result stops the watch.
 */
export function watchFiles(first: FileRecord, reload: () => Promise<FileRecord | undefined>, clock: Clock): () => void {
  let record = first;
  let loaded = first.fingerprintThen();
  let timer: Timer | undefined;
  let stopped = false;
  let lastSeen: string | undefined;

  async function poll(): Promise<void> {
    const seen = await record.fingerprintNow();
    if (stopped) return;
    const changed = seen !== loaded;
    // Files must stand still between two looks, so that a half-written one, or half of a set, is not read.
    if (changed && seen === lastSeen) {
      const read = await reload();
      if (stopped) return;
      record = read ?? record;
      loaded = read?.fingerprintThen() ?? seen;
    }
    timer = clock.after(changed && seen !== lastSeen ? SETTLING_TIME : POLL_INTERVAL, poll);
    lastSeen = seen;
  }
  timer = clock.after(POLL_INTERVAL, poll);

  return () => {
    stopped = true;
    clock.cancel(timer);
  };
}
