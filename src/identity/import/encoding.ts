import { createReadStream } from 'node:fs';

/** A file's text, in pieces. `onRead` hears of the bytes. */
export async function* textOf(path: string, onRead: (bytes: number) => void): AsyncGenerator<string> {
  const decode = decoderFor(await encodingOf(path));
  for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) {
    onRead(chunk.length);
    yield decode(chunk);
  }
  yield decode(undefined);
}

/** What is neither UTF-16 nor valid UTF-8 was saved as "ANSI". */
async function encodingOf(path: string): Promise<string> {
  const utf8 = new TextDecoder('utf-8', { fatal: true });
  let isFirst = true;
  for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) {
    const [a, b, , d] = chunk;
    if (isFirst && ((a === 0xff && b === 0xfe) || (b === 0 && d === 0))) return 'utf-16le';
    if (isFirst && ((a === 0xfe && b === 0xff) || a === 0)) return 'utf-16be';
    if (isFirst && a === 0xef && b === 0xbb) break;
    isFirst = false;
    try {
      utf8.decode(chunk, { stream: true });
    } catch {
      return 'windows-1252';
    }
  }
  return 'utf-8';
}

/** Bytes 0x80 to 0x9F. Some releases of Node read Windows-1252 as Latin-1, which lacks them. */
const WINDOWS_EXTRAS = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

function decoderFor(encoding: string): (chunk: Buffer | undefined) => string {
  if (encoding === 'windows-1252')
    return (chunk) =>
      chunk?.toString('latin1').replace(/[\x80-\x9f]/g, (byte) => WINDOWS_EXTRAS.charAt(byte.charCodeAt(0) - 0x80)) ??
      '';
  const decoder = new TextDecoder(encoding);
  return (chunk) => decoder.decode(chunk, { stream: chunk !== undefined });
}
