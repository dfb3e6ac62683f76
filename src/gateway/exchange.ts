import type { Readable } from 'node:stream';
import type { TargetEdits } from '../routing/downstream-template.ts';
import type { RoutedRequest } from '../routing/route-rule.ts';
import type { ServiceHost } from '../services/service-host.ts';
import type { Claims } from './claims.ts';
import type { HeaderList } from './header-list.ts';
import type { Route } from './route.ts';

export interface RequestBody {
  /** Unknown for a chunked body. */
  readonly length: number | undefined;
  /** `open` may be called more than once. */
  readonly replayable: boolean;
  /** Nothing is read from the caller until this is called. */
  open(): Readable;
}

/** What the caller sent, whatever the protocol. */
export interface ClientRequest extends RoutedRequest {
  readonly scheme: 'http' | 'https';
  readonly headers: HeaderList;
  readonly body: RequestBody | undefined;
  /** The socket's far end. */
  readonly peer: string;
  /** The port that the request came in on. */
  readonly port: number;
}

export interface Caller {
  /** The peer, or the caller behind trusted proxies. Absent where a proxy gave no usable address. */
  address: string | undefined;
  /** The peer is one of `TrustedProxies`, so its forwarding headers can be believed. */
  isBehindProxy: boolean;
  /** Set once a scheme has accepted the caller's credentials. */
  claims: Claims | undefined;
}

/** What the service will get. Steps edit it. */
export interface ServiceRequest extends TargetEdits {
  method: string;
  /** Path and query, once they are built. */
  target: string;
  /** End-to-end headers. Without `Host`, the service's own is sent. */
  headers: HeaderList;
  body: RequestBody | undefined;
  host: ServiceHost | undefined;
}

/** One request's life. Steps see only this, never Node's request and response. */
export class Exchange {
  readonly request: ClientRequest;
  readonly caller: Caller;
  readonly outgoing: ServiceRequest;
  route: Route | undefined;
  /** What the route's placeholders captured, by index, as sent. */
  values: readonly string[] = [];
  requestId: string | undefined;
  /** A browser's CORS preflight that was let through without credentials. */
  isPreflight = false;
  /** The reply was sent, or the caller went away. */
  ended = false;
  /** Set by `explain`, to hear what each step makes of this request. */
  note: ((text: string) => void) | undefined;
  private releases: (() => void)[] | undefined;

  constructor(request: ClientRequest) {
    this.request = request;
    this.caller = { address: request.peer, isBehindProxy: false, claims: undefined };
    const headers = request.headers.endToEnd('host');
    const { method, body } = request;
    this.outgoing = {
      method,
      target: '',
      headers,
      body,
      host: undefined,
      placeholders: undefined,
      parameters: undefined,
    };
  }

  /** `release` runs exactly once, however the request ends. */
  onEnd(release: () => void): void {
    if (this.ended) release();
    else if (this.releases === undefined) this.releases = [release];
    else this.releases.push(release);
  }

  end(): void {
    if (this.ended) return;
    this.ended = true;
    if (this.releases !== undefined) for (const release of this.releases) release();
  }
}
