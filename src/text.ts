/** Quotes a user's text for a message: on one line, with control characters escaped, and cut to a readable length. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 200 ? `${text.slice(0, 200)}…` : text);
}

export function quoteAll(texts: Iterable<string>, conjunction: 'and' | 'or' = 'and'): string {
  return joinWords([...texts].map(quote), conjunction);
}

export function joinWords(words: readonly string[], conjunction: 'and' | 'or' = 'and'): string {
  return words.length < 2 ? words.join('') : `${words.slice(0, -1).join(', ')} ${conjunction} ${words.at(-1)}`;
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** Makes text safe to show on one line of a terminal, keeping its length. */
export function printable(text: string): string {
  return text.replaceAll('\t', ' ').replace(/[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g, '\ufffd');
}

export function messageOf(error: unknown): string {
  // A connection tried at several addresses fails with an empty message and a list.
  if (error instanceof AggregateError) return error.errors.map(messageOf).join('; ');
  return error instanceof Error ? error.message.trim() : String(error);
}
