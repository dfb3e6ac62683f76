import { createRequire } from 'node:module';
import type { LogStream } from './log.ts';

const LARGEST_BACKLOG = 16 * 1024 * 1024;
const GATHERING_TIME = 20;
/** Workers share one pipe, where only a write of up to 4 KiB is never mixed with another. */
const ATOMIC_WRITE = 4096;
const USUAL_WRITE = 64 * 1024;

/** Never blocks, even if nobody reads. A line after a pause goes at once; those of a busy time go together. */
export function standardOutput(isShared: boolean): LogStream {
  const { SonicBoom } = createRequire(import.meta.url)('sonic-boom') as typeof import('sonic-boom');
  const maxWrite = isShared ? ATOMIC_WRITE : USUAL_WRITE;
  const out = new SonicBoom({ fd: 1, sync: false, maxLength: LARGEST_BACKLOG, maxWrite });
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
  out.on('error', () => {
    isBroken = true;
  });
  process.on('exit', () => {
    send();
    if (!isBroken) out.flushSync();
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
