/** Turns a file's bytes into text. Bytes of a legacy code page become U+FFFD, which is harmless in a comment. */
export function decode(bytes: Uint8Array): string {
  const [a, b, c, d] = bytes;
  // JSON starts with an ASCII character, so its zero bytes show the encoding even without a byte-order mark.
  if (c === 0 && d === 0 && ((a === 0xff && b === 0xfe) || (a !== 0 && b === 0))) return decodeUtf32(bytes, true);
  if (a === 0 && b === 0) return decodeUtf32(bytes, false);
  if ((a === 0xff && b === 0xfe) || b === 0) return tidy(new TextDecoder('utf-16le').decode(bytes));
  if ((a === 0xfe && b === 0xff) || a === 0) return tidy(new TextDecoder('utf-16be').decode(bytes));
  return tidy(new TextDecoder().decode(bytes));
}

function decodeUtf32(bytes: Uint8Array, littleEndian: boolean): string {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let text = '';
  for (let offset = 0; offset + 4 <= bytes.length; offset += 4) {
    const code = view.getUint32(offset, littleEndian);
    text += code <= 0x10ffff ? String.fromCodePoint(code) : '\ufffd';
  }
  return tidy(text);
}

// Tools that re-save a file sometimes add a second byte-order mark.
function tidy(text: string): string {
  return text.replace(/^\ufeff+/, '');
}
