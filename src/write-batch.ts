import { writeSync } from 'node:fs';
import type { Socket } from 'node:net';

export interface Writer {
  flush(): void;
}

const LARGEST_BATCH = 32;

let isDue = false;
let waiting: Writer[] = [];

/**
 * Runs `writer` once every socket that is ready has been read. Writes that follow one another wake their reader once,
 * and that wake-up is the dearest part of a small write.
 */
export function flushSoon(writer: Writer): void {
  if (waiting.push(writer) >= LARGEST_BATCH) flushAll();
  else if (!isDue) {
    isDue = true;
    setImmediate(atEndOfTurn);
  }
}

function atEndOfTurn(): void {
  isDue = false;
  flushAll();
}

function flushAll(): void {
  const writers = waiting;
  waiting = [];
  for (const writer of writers) writer.flush();
}

/** As `socket.write`, but past the stream where nothing is queued in it. What the system does not take goes through it. */
export function writeText(socket: Socket, text: string): boolean {
  const { _handle: handle, encrypted } = socket as { _handle?: { fd?: number }; encrypted?: boolean };
  const fd = encrypted || socket.writableLength > 0 || !socket.writable ? -1 : (handle?.fd ?? -1);
  let written = 0;
  try {
    if (fd >= 0) written = writeSync(fd, text, null, 'latin1');
  } catch {
    // The stream meets the same fault, and waits for room or reports it.
  }
  return written === text.length || socket.write(text.slice(written), 'latin1');
}
