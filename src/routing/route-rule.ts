import type { UpstreamTemplate } from './upstream-template.ts';
import { decodeForMatching, type UrlText } from './url-text.ts';

/** What routing looks at. */
export interface RoutedRequest {
  readonly method: string;
  /** The `Host` value as sent. */
  readonly host: string;
  /** With dot segments resolved, and escapes as sent. */
  readonly path: string;
  /** Without the `?`; absent where there is none. */
  readonly query: string | undefined;
  readonly headers: { get(lowerCaseName: string): string | undefined };
}

/** When a route applies. */
export interface RouteRule {
  readonly template: UpstreamTemplate;
  /** In upper case; empty means any. */
  readonly methods: readonly string[];
  /** In lower case, with a port only if it must match too. */
  readonly host: string | undefined;
  readonly priority: number;
}

/** The priority of the gateway's own paths. They come even before routes with a host. */
export const OWN_PRIORITY = Number.MAX_VALUE;

export type Mismatch = 'method' | 'path' | 'query' | 'header';

/** A request, decoded at most once however many routes look at it. */
export class Subject {
  readonly request: RoutedRequest;
  readonly path: UrlText;
  private decodedQuery: UrlText[] | undefined;

  constructor(request: RoutedRequest) {
    this.request = request;
    this.path = decodeForMatching(request.path, '/');
  }

  get query(): readonly UrlText[] {
    this.decodedQuery ??= this.request.query
      ? this.request.query.split('&').map((raw) => decodeForMatching(raw, '='))
      : [];
    return this.decodedQuery;
  }
}

/** Checks all but the host. On a match, `values` holds each placeholder's text as it was sent. */
export function mismatchOf({ template, methods }: RouteRule, subject: Subject, values: string[]): Mismatch | undefined {
  const { request } = subject;
  if (methods.length > 0 && !methods.includes(request.method)) return 'method';
  if (!template.matchPath(subject.path, values)) return 'path';
  if (template.parameters.length > 0 && !template.matchQuery(subject.query, values)) return 'query';
  for (const rule of template.headers) {
    if (!template.matchHeader(rule, request.headers.get(rule.name), values)) return 'header';
  }
  return undefined;
}

/** `Shop.Example.:8080` gives `shop.example` and `shop.example:8080`. */
export function hostSpellings(host: string): [name: string, withPort: string] {
  const colon = host.lastIndexOf(':');
  const end = colon > host.lastIndexOf(']') ? colon : host.length;
  const name = host.slice(0, host[end - 1] === '.' ? end - 1 : end).toLowerCase();
  return [name, name + host.slice(end)];
}
