import { Socket } from 'node:net';

// Reads are handled one at a time and copied from, so all connections share one buffer.
const READ_BUFFER = Buffer.allocUnsafeSlow(64 * 1024);

const symbols = Object.getOwnPropertySymbols(new Socket());
const [BUFFER, CALLBACK] = ['kBuffer', 'kBufferCb'].map((name) =>
  symbols.find(({ description }) => description === name),
);

/**
 * Gives an accepted socket what `net.connect` offers as `onread`: reads that allocate nothing and skip the stream.
 * Node has no public way to, so where its insides differ, and for TLS, this does nothing and `data` events go on.
 * `take` gets bytes that the next read overwrites, and gives false to leave them to the stream after all.
 */
export function readDirectly(socket: Socket, take: (bytes: Buffer, length: number) => boolean): void {
  const { _handle: handle, encrypted } = socket as {
    _handle?: { useUserBuffer?(buffer: Buffer): void } | null;
    encrypted?: boolean;
  };
  if (BUFFER === undefined || CALLBACK === undefined || handle?.useUserBuffer === undefined) return;
  if (encrypted || socket.readableLength > 0) return;
  Object.assign(socket, {
    [BUFFER]: READ_BUFFER,
    [CALLBACK]: (length: number): boolean =>
      (socket.readableLength === 0 && take(READ_BUFFER, length)) || socket.push(copyOf(READ_BUFFER, 0, length)),
  });
  handle.useUserBuffer(READ_BUFFER);
}

export function copyOf(bytes: Buffer, start: number, end: number): Buffer {
  return Buffer.from(bytes.subarray(start, end));
}
