import { createRequire } from 'node:module';
import { InvalidValue, scalar } from '../../config/options/scalars.ts';
import { parseKeepingDigits } from '../../json.ts';
import { messageOf, quote } from '../../text.ts';

/** Gives the distinct values that it finds in a JSON text, and stops once it has over `most`. */
export type ValueFinder = (json: string, most: number) => string[];

export const jsonPath = scalar('JSONPath', { type: 'string' }, (written): ValueFinder => {
  const { jsonpath } = createRequire(import.meta.url)('json-p3') as typeof import('json-p3');
  let query: ReturnType<typeof jsonpath.compile>;
  try {
    query = jsonpath.compile(standardised(written.trim()));
  } catch (error) {
    throw new InvalidValue(`${quote(written)} is not a JSONPath: ${messageOf(error)}.`, 'Write it as "$[*].userId".');
  }
  return (json, most) => {
    const values = new Set<string>();
    for (const { value } of query.lazyQuery(parseKeepingDigits(json) as never)) {
      for (const item of [value].flat()) if (typeof item !== 'object' && item !== '') values.add(String(item));
      if (values.size > most) break;
    }
    return [...values];
  };
});

/** Json.NET also takes a path without `$`, a dot before a bracket, and any name after a dot. */
function standardised(path: string): string {
  const rooted = path.startsWith('$') ? path : `$${/^[.[]/.test(path) ? '' : '.'}${path}`;
  return rooted.replace(
    /'[^']*'|"[^"]*"|\[\?.*?\)\s*\]|(\.\.?)(?:(?=\[)|([^.[\]\s*]+))/g,
    (whole, dots?: string, name?: string) => {
      if (dots === undefined) return whole;
      return `${dots === '..' ? dots : ''}${name === undefined ? '' : `[${JSON.stringify(name)}]`}`;
    },
  );
}
