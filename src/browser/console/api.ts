export interface Figures {
  readonly requests: number;
  readonly refused: number;
  readonly failed: number;
  readonly p50: number | null;
  readonly p95: number | null;
}

export interface Traffic {
  readonly windowSeconds: number;
  readonly windows: readonly (Figures & { readonly at: string })[];
  readonly lastMinute: Figures;
  readonly routes: readonly (Figures & { readonly route: string })[];
}

export interface Host {
  readonly address: string;
  readonly state: 'well' | 'unwell' | 'out of service';
}

export interface RouteState {
  readonly route: string;
  readonly service?: string;
  readonly hosts?: readonly Host[];
  readonly breaker?: { readonly state: 'closed' | 'open' | 'half-open' };
  readonly cacheRegion?: string;
  readonly parts?: readonly string[];
}

export interface Fault {
  readonly severity: 'error' | 'warning';
  readonly path: string;
  readonly line: number;
  readonly column: number;
  readonly message: string;
}

export class Refusal extends Error {
  readonly status: number;
  readonly faults: readonly Fault[];

  constructor(status: number, body: { detail?: string } | Fault[]) {
    super(
      Array.isArray(body)
        ? body.map(({ message }) => message).join(' ')
        : (body.detail ?? `The gateway answered ${status}.`),
    );
    this.status = status;
    this.faults = Array.isArray(body) ? body : [];
  }
}

/** For this tab only, and never in a cookie, so that no other site can act with it. */
const TOKEN = 'margay.console';

export const session = {
  get token(): string | null {
    return sessionStorage.getItem(TOKEN);
  },
  set token(token: string | null) {
    if (token === null) sessionStorage.removeItem(TOKEN);
    else sessionStorage.setItem(TOKEN, token);
  },
  onRefused: (_problem: string): void => {},
};

export async function call(method: string, path: string, body?: string, etag?: string): Promise<Response> {
  const headers = { Authorization: `Bearer ${session.token}`, ...(etag !== undefined && { 'If-Match': etag }) };
  const reply = await fetch(`..${path}`, { method, body, headers }).catch(() =>
    Promise.reject(new Error('The gateway does not answer.')),
  );
  if (reply.ok) return reply;
  const refusal = new Refusal(reply.status, await reply.json().catch(() => ({})));
  if (reply.status === 401 || reply.status === 403) session.onRefused(refusal.message);
  throw refusal;
}

export async function read<Result>(path: string): Promise<Result> {
  return (await call('GET', path)).json();
}

/** Each worker has its own view of hosts and breakers. The worst one is shown. */
export async function readRoutes(): Promise<RouteState[]> {
  const { processes } = await read<{ processes: { routes: RouteState[] }[] }>('/state');
  const routes = new Map<string, RouteState>();
  for (const route of processes.flatMap((process) => process.routes)) {
    if (!routes.has(route.route) || isTroubled(route)) routes.set(route.route, route);
  }
  return [...routes.values()];
}

export function isTroubled({ hosts, breaker }: RouteState): boolean {
  return (
    (breaker !== undefined && breaker.state !== 'closed') ||
    hosts?.length === 0 ||
    hosts?.some(({ state }) => state === 'unwell') === true
  );
}
