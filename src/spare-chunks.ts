import type { Readable } from 'node:stream';

// Fresh memory for each piece of a large reply makes V8 collect the whole heap many times a second.
const CHUNK_SIZE = 64 * 1024;
const SMALLEST_USE = CHUNK_SIZE / 4;
const MOST_SPARE_CHUNKS = 64;

const spare: ArrayBuffer[] = [];
const lent = new WeakSet<ArrayBufferLike>();
const givers = new WeakSet<Readable>();

/** As `Buffer.allocUnsafe`, from memory that an earlier reply has finished with where there is some. */
export function chunkOf(size: number): Buffer {
  if (size < SMALLEST_USE || size > CHUNK_SIZE) return Buffer.allocUnsafe(size);
  const memory = spare.pop() ?? Buffer.allocUnsafeSlow(CHUNK_SIZE).buffer;
  lent.add(memory);
  return Buffer.from(memory, 0, size);
}

/** Marks a stream whose source keeps no hold of what it pushes. */
export function givingChunksAway(stream: Readable): Readable {
  givers.add(stream);
  return stream;
}

/**
 * For a stream's one `data` listener, once it has finished with a chunk. A stream that passes on another's chunks,
 * or that has a second reader, gives back nothing: whoever still held the chunk would find another caller's reply in it.
 */
export function giveBack(chunk: Buffer, stream: Readable): void {
  if (chunk.length < SMALLEST_USE || spare.length === MOST_SPARE_CHUNKS) return;
  if (givers.has(stream) && stream.listenerCount('data') === 1 && lent.delete(chunk.buffer))
    spare.push(chunk.buffer as ArrayBuffer);
}
