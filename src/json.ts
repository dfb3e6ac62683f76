const ESCAPE_QUOTE_OR_NUMBER = /\\.|"|-?\d[\d.eE+-]*/g;

/** Parses JSON, and gives an integer that a double would round as a string of its digits. */
export function parseKeepingDigits(json: string): unknown {
  return withDigitsKept<unknown>(JSON.parse(json), json);
}

/** The same, where `value` is already the plain parse of `json`. */
export function withDigitsKept<Value>(value: Value, json: string): Value {
  if (!/\d{16}/.test(json)) return value;
  let isInString = false;
  const quoted = json.replace(ESCAPE_QUOTE_OR_NUMBER, (piece) => {
    if (piece === '"') isInString = !isInString;
    const isRounded = !isInString && /^-?\d{16,}$/.test(piece) && !Number.isSafeInteger(Number(piece));
    return isRounded ? `"${piece}"` : piece;
  });
  return quoted.length === json.length ? value : JSON.parse(quoted);
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Gives nothing for any other text. */
export function parseObject(json: string): Readonly<Record<string, unknown>> | undefined {
  try {
    const value: unknown = JSON.parse(json);
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/** For claims: an id too long for a double would otherwise become a neighbour's. */
export function parseObjectKeepingDigits(json: string): Readonly<Record<string, unknown>> | undefined {
  const value = parseObject(json);
  return value && withDigitsKept(value, json);
}
