import { createRequire } from 'node:module';
import type { LogStream } from './log.ts';

const LARGEST_BACKLOG = 16 * 1024 * 1024;
const GATHERING_TIME = 20;
/** Workers share one pipe, where only a write of up to 4 KiB is never mixed with another. */
const ATOMIC_WRITE = 4096;
const USUAL_WRITE = 64 * 1024;
/** How long a process that is ending waits for a reader that takes nothing. */
const PATIENCE = 5000;
/** A write that has not come back by then is held by the system. */
const STUCK_AFTER = PATIENCE + 1000;

const finishers: (() => Promise<boolean>)[] = [];

/**
 * Writes what is left; `process.exit` alone may lose or tear the write that is under way. Gives false if the system
 * holds a write, for which `process.exit` would wait without end.
 */
export async function finishOutput(): Promise<boolean> {
  return (await Promise.all(finishers.map((finish) => finish()))).every(Boolean);
}

/** Never blocks, even if nobody reads. A line after a pause goes at once; those of a busy time go together. */
export function standardOutput(isShared: boolean): LogStream {
  const { SonicBoom } = createRequire(import.meta.url)('sonic-boom') as typeof import('sonic-boom');
  const maxWrite = isShared ? ATOMIC_WRITE : USUAL_WRITE;
  let givesUpAt = Number.POSITIVE_INFINITY;
  const retryEAGAIN = (): boolean => performance.now() < givesUpAt;
  const out = new SonicBoom({ fd: 1, sync: false, maxLength: LARGEST_BACKLOG, maxWrite, retryEAGAIN });
  let gathered: string | undefined;
  let isBroken = false;

  function send(): void {
    if (gathered && !isBroken) out.write(gathered);
    gathered = '';
  }
  function gather(): void {
    const wasBusy = gathered !== '';
    send();
    if (wasBusy) setTimeout(gather, GATHERING_TIME).unref();
    else gathered = undefined;
  }
  function finish(): Promise<boolean> {
    send();
    if (isBroken) return Promise.resolve(true);
    return new Promise((resolve) => {
      const stuck = setTimeout(resolve, STUCK_AFTER, false);
      const waitAnew = (): void => {
        givesUpAt = performance.now() + PATIENCE;
        stuck.refresh();
      };
      waitAnew();
      out.on('write', waitAnew).flush(() => resolve(true));
    });
  }
  finishers.push(finish);
  out.on('error', () => {
    isBroken = true;
  });
  process.on('exit', () => {
    send();
    givesUpAt = performance.now() + PATIENCE;
    try {
      if (!isBroken) out.flushSync();
    } catch {
      // Nobody reads, so there is nowhere to say so.
    }
  });
  return {
    write(line) {
      // A third of the size, since a character may take three bytes.
      if (gathered !== undefined && gathered.length + line.length > maxWrite / 3) send();
      const wasQuiet = gathered === undefined;
      gathered = (gathered ?? '') + line;
      if (wasQuiet) gather();
    },
  };
}
