import type { Resolved } from '../config/options/option.ts';
import { normalisePath } from '../routing/url-text.ts';
import type { Failure } from './failure.ts';
import type { HeaderList } from './header-list.ts';
import type { listenerOptions } from './options.ts';

export interface Target {
  readonly host: string;
  readonly path: string;
  readonly query: string | undefined;
}

const ABSOLUTE_TARGET = /^https?:\/\/([^/?]*)(.*)$/i;
const NOT_IN_TARGET = /[^!"$-~]/;
export const HOST = /^(?:[\w.~-]+|\[[0-9a-f:.]+\])(?::\d{1,5})?$/i;
const NOT_ASCII = /[^\t -~]/;

/** Splits a request's target. One that makes no sense gives a path that `checkHead` refuses. */
export function readTarget(written: string, headers: HeaderList): Target {
  let host = headers.get('host') ?? '';
  let target = written;
  const absolute = written[0] === '/' ? null : ABSOLUTE_TARGET.exec(written);
  if (absolute !== null) {
    host = absolute[1] as string;
    target = absolute[2]?.startsWith('/') ? absolute[2] : `/${absolute[2]}`;
  }
  const mark = target.indexOf('?');
  const path = mark < 0 ? target : target.slice(0, mark);
  return {
    host,
    path: path[0] === '/' ? normalisePath(path) : '*',
    query: mark < 0 ? undefined : target.slice(mark + 1),
  };
}

/** What every request must pass, whatever protocol brought it. */
export function checkHead(
  method: string,
  written: string,
  { host, path }: Target,
  { keys, lines }: HeaderList,
  limits: Resolved<typeof listenerOptions>,
  isKnownAscii = false,
): Failure | undefined {
  const { MaxRequestHeadersTotalSize: largest, MaxRequestHeaderCount: most } = limits;
  let size = method.length + written.length + ' HTTP/1.1\r\n'.length + 1;
  if (size > largest) return { code: 'TARGET_TOO_LONG', cause: `the request line is over ${largest} bytes` };
  if (keys.length > most) return { code: 'HEADERS_TOO_LARGE', cause: `there are over ${most} headers` };
  for (let index = 0; index < lines.length; index += 2) {
    const value = lines[index + 1] as string;
    if (!isKnownAscii && NOT_ASCII.test(value)) return invalid(`the header ${lines[index]} is not ASCII`);
    size += (lines[index] as string).length + value.length + ': \r\n'.length;
  }
  if (size > largest)
    return { code: 'HEADERS_TOO_LARGE', cause: `the request line and headers are over ${largest} bytes` };
  if (path === '*' || NOT_IN_TARGET.test(written) || path.includes('%00'))
    return invalid('the target is not a well-formed path');
  if (host !== '' && !HOST.test(host)) return invalid('the Host header is malformed or repeated');
  return undefined;
}

function invalid(cause: string): Failure {
  return { code: 'REQUEST_INVALID', cause };
}
