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
