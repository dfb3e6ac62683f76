import { createScanner } from 'jsonc-parser';

/** Parses JSON, and gives an integer that a double would round as a string of its digits. */
export function parseKeepingDigits(json: string): unknown {
  const value: unknown = JSON.parse(json);
  if (!/\d{16}/.test(json)) return value;
  const scanner = createScanner(json, true);
  const pieces: string[] = [];
  let copied = 0;
  for (scanner.scan(); scanner.getTokenOffset() < json.length; scanner.scan()) {
    const from = scanner.getTokenOffset();
    const token = json.slice(from, scanner.getPosition());
    if (!/^-?\d{16,}$/.test(token) || Number.isSafeInteger(Number(token))) continue;
    pieces.push(json.slice(copied, from), `"${token}"`);
    copied = from + token.length;
  }
  return copied === 0 ? value : JSON.parse(pieces.join('') + json.slice(copied));
}
