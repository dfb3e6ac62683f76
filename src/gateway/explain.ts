import { whereIs } from '../config/report.ts';
import { nearMisses } from '../routing/near-misses.ts';
import { checkHead, readTarget } from './client-request.ts';
import type { Compiled } from './compile.ts';
import { Exchange } from './exchange.ts';
import { fromHeaderBytes, HeaderList } from './header-list.ts';
import { type Reply, refuse, replyOf } from './reply.ts';
import type { NamedStep } from './route.ts';
import { routeOf } from './route-of.ts';
import { andThen, chain, type Step } from './step.ts';

export interface Question {
  readonly method: string;
  readonly scheme: 'http' | 'https';
  readonly target: string;
  readonly headers: HeaderList;
  readonly peer: string;
}

interface StepAccount {
  readonly policy: string;
  readonly does: string;
  readonly notes: string[];
  result: 'passed' | 'refused' | 'not reached';
}

/** What `margay explain --json` prints. At most one of `refusal` and `forwarded` is set: neither where the gateway itself answers. */
export interface Explanation {
  readonly route: { name: string; at: string; values: Record<string, string> } | null;
  readonly nearMisses: { name: string; at: string; reason: string }[];
  readonly steps: StepAccount[];
  readonly refusal: { status: number; code: string; cause: string } | null;
  readonly forwarded: { method: string; url: string; headers: [name: string, value: string][] } | null;
}

/** Runs the real router and steps, and stops where the service would be called. */
export async function explainRequest(
  compiled: Compiled,
  { method, scheme, target, headers, peer }: Question,
): Promise<Explanation> {
  const parts = readTarget(target, headers);
  const length = headers.get('content-length');
  const unopened = (): never => {
    throw new Error('explain has no body to read');
  };
  const body = length === undefined ? undefined : { length: Number(length), replayable: false, open: unopened };
  const port = Number(/:(\d+)$/.exec(parts.host)?.[1] ?? (scheme === 'https' ? 443 : 80));
  const exchange = new Exchange({
    method,
    scheme,
    ...parts,
    headers,
    body,
    peer,
    port,
    protocol: headers.get('upgrade')?.toLowerCase() === 'websocket' ? 'websocket' : undefined,
  });

  const malformed = checkHead(method, target, parts, headers, compiled.limits);
  const early = malformed === undefined ? routeOf(compiled, exchange) : refuse(malformed.code, malformed.cause);
  const { route } = exchange;
  const misses =
    early === undefined || early.failure?.code === 'ROUTE_NOT_FOUND'
      ? nearMisses(compiled.table.routes, exchange.request, route)
      : [];
  const steps: StepAccount[] = [];
  const unrouted = early?.failure?.code === 'ROUTE_NOT_FOUND' ? compiled.unrouted : [];
  const { status, failure } = await rehearse(route?.steps ?? unrouted, early, exchange, steps);
  exchange.end();

  const values = route?.rule.template.placeholders.map(({ name, index }) => [name, exchange.values[index] ?? '']);
  return {
    route:
      route === undefined
        ? null
        : { name: route.name, at: whereIs(route.place), values: Object.fromEntries(values ?? []) },
    nearMisses: misses.map(({ route: { name, place }, reason }) => ({ name, at: whereIs(place), reason })),
    steps,
    refusal: failure === undefined ? null : { status, code: failure.code, cause: failure.cause },
    forwarded: failure === undefined ? forwardedRequest(exchange) : null,
  };
}

async function rehearse(
  steps: readonly NamedStep[],
  early: Reply | undefined,
  exchange: Exchange,
  accounts: StepAccount[],
): Promise<Reply> {
  const traced = steps.map((step): Step => {
    const account: StepAccount = { policy: step.policy, does: step.describe(), notes: [], result: 'not reached' };
    accounts.push(account);
    return {
      ...step,
      run(_, next) {
        exchange.note = (text) => account.notes.push(text);
        account.result = step.sends ? 'passed' : 'refused';
        if (step.sends) return replyOf(200, new HeaderList());
        const outcome = step.run(exchange, (passed) => {
          account.result = 'passed';
          return next(passed);
        });
        return andThen(outcome, (reply) => {
          if (reply.failure === undefined) account.result = 'passed';
          return reply;
        });
      },
    };
  });
  return chain(traced, early && (() => early))(exchange);
}

function forwardedRequest({ outgoing }: Exchange): Explanation['forwarded'] {
  const { method, target, headers, host } = outgoing;
  if (host === undefined) return null;
  const lines = headers.keys.map((_, index): [string, string] => [
    headers.lines[2 * index] as string,
    fromHeaderBytes(headers.lines[2 * index + 1] as string),
  ]);
  return {
    method,
    url: host.origin + target,
    headers: headers.has('host') ? lines : [['Host', host.authority], ...lines],
  };
}
