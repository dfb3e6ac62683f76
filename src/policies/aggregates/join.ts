import { textIn } from '../../gateway/bodies.ts';
import { HeaderList } from '../../gateway/header-list.ts';
import type { Reply } from '../../gateway/reply.ts';
import { replyOf } from '../../gateway/reply.ts';

/** A part's reply, whole and decompressed. */
export interface PartResult {
  readonly key: string;
  readonly reply: Reply & { readonly body: Buffer };
}

export function hasFailed({ status, failure }: Reply): boolean {
  return failure !== undefined || status >= 400;
}

/** A part's own text if it is JSON, so that its numbers keep their digits. */
export function jsonOf({ body, headers }: PartResult['reply']): string {
  const text = textIn(body, headers.get('content-type'));
  if (text.trim() === '') return 'null';
  try {
    JSON.parse(text);
    return text;
  } catch {
    return JSON.stringify(text);
  }
}

/** As in Ocelot, several results under one key make an array, one a bare value, and none leaves the key out. */
export function joined(results: readonly PartResult[], reportsFailures: boolean): Reply {
  const failed = reportsFailures ? results.filter(({ reply }) => hasFailed(reply)) : [];
  const byKey = new Map<string, string[]>();
  for (const result of results) {
    const texts = byKey.get(result.key) ?? [];
    texts.push(failed.includes(result) ? 'null' : jsonOf(result.reply));
    byKey.set(result.key, texts);
  }
  const members = [...byKey].map(
    ([key, texts]) => `${JSON.stringify(key)}:${texts.length === 1 ? texts[0] : `[${texts.join()}]`}`,
  );
  const errors = failed.map(({ key, reply }) => ({ part: key, status: reply.status, code: reply.failure?.code }));
  if (errors.length > 0) members.push(`"_errors":${JSON.stringify(errors)}`);
  return jsonReply(200, `{${members.join()}}`);
}

export function jsonReply(status: number, json: string): Reply {
  const body = Buffer.from(json);
  return replyOf(status, new HeaderList(['Content-Type', 'application/json']), body);
}
