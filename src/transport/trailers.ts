import type { HeaderList } from '../gateway/header-list.ts';

/** A trailer must not say what only a header may, since some clients merge the two. */
const NOT_IN_TRAILERS =
  /^(set-cookie|location|host|cache-control|content-(type|encoding|range|security-policy)|access-control-.*|www-authenticate)$/;

export function addTrailers(trailers: HeaderList, sent: HeaderList): void {
  const { keys, lines } = sent.endToEnd();
  keys.forEach((key, index) => {
    if (!NOT_IN_TRAILERS.test(key)) trailers.add(lines[2 * index] as string, lines[2 * index + 1] as string, key);
  });
}
