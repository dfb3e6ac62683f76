import type { Readable } from 'node:stream';
import type { TargetEdits } from '../routing/downstream-template.ts';
import type { RoutedRequest } from '../routing/route-rule.ts';
import type { ServiceHost } from '../services/service-host.ts';
import type { Claims } from './claims.ts';
import type { ClientCertificate } from './connection.ts';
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
  /** The certificate that the caller showed, over TLS. */
  readonly certificate?: (() => ClientCertificate | undefined) | undefined;
  /** Set where both sides may go on sending for as long as they like. */
  readonly protocol?: 'websocket' | 'grpc' | undefined;
}

/** Methods that do no more harm twice than once. */
export const IDEMPOTENT: ReadonlySet<string> = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE']);

export interface Caller {
  /** The peer, or the caller behind trusted proxies. Absent where a proxy gave no usable address. */
  address: string | undefined;
  /** The peer is one of `TrustedProxies`, so its forwarding headers can be believed. */
  isBehindProxy: boolean;
  /** Set once a scheme has accepted the caller's credentials. */
  claims: Claims | undefined;
  /** What that scheme accepted. It is a secret, and only ever hashed. */
  credential: string | undefined;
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
  /** Milliseconds to wait for the reply's head. */
  timeout: number | undefined;
  /** When a gRPC caller stops waiting. */
  deadline: number | undefined;
  /** It is gRPC, whatever version the route names. */
  needsHttp2: boolean;
  /** In a gradual release, only hosts of this version are used. */
  version: string | undefined;
  /** The ids of the hosts that have failed this request. */
  failedHosts: readonly string[] | undefined;
  /** Whatever else makes this request's reply differ from another's. It joins the cache's key. */
  variant: string;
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

  constructor(request: ClientRequest, outgoing: ServiceRequest = untouched(request)) {
    this.request = request;
    this.caller = { address: request.peer, isBehindProxy: false, claims: undefined, credential: undefined };
    this.outgoing = outgoing;
  }

  /** The request as it now stands, with a life of its own. */
  copy(): Exchange {
    const { outgoing, route, values, requestId, isPreflight } = this;
    const copy = new Exchange(this.request, { ...outgoing, headers: outgoing.headers.copy() });
    Object.assign(copy.caller, this.caller);
    return Object.assign(copy, { route, values, requestId, isPreflight });
  }

  /** A copy that ends with this one, if not sooner. */
  branch(): Exchange {
    const branch = this.copy();
    this.onEnd(() => branch.end());
    return branch;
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

/** For a call that the gateway makes of its own accord. */
export function ownExchange(target: string, headers: HeaderList): Exchange {
  const exchange = new Exchange({
    method: 'GET',
    scheme: 'http',
    host: '',
    path: target,
    query: undefined,
    headers,
    body: undefined,
    peer: '',
    port: 0,
  });
  exchange.outgoing.target = target;
  return exchange;
}

function untouched({ method, headers, body }: ClientRequest): ServiceRequest {
  return {
    method,
    target: '',
    headers: headers.endToEnd('host'),
    body,
    host: undefined,
    placeholders: undefined,
    parameters: undefined,
    timeout: undefined,
    deadline: undefined,
    needsHttp2: false,
    version: undefined,
    failedHosts: undefined,
    variant: '',
  };
}
