import type { HeaderList } from './header-list.ts';

/** A cookie's value. Names match in any letter case and the last one wins, as in ASP.NET. */
export function cookieIn(headers: HeaderList, name: string): string | undefined {
  const start = `${name.toLowerCase()}=`;
  const pairs = headers
    .get('cookie')
    ?.split(';')
    .map((pair) => pair.trim());
  return pairs?.findLast((pair) => pair.toLowerCase().startsWith(start))?.slice(start.length);
}
