import { compile } from '../../gateway/compile.ts';
import type { Question } from '../../gateway/explain.ts';
import { explainRequest } from '../../gateway/explain.ts';
import { questionOf } from '../../gateway/question.ts';
import { isObject, parseObject } from '../../json.ts';
import { docsIn } from '../../openapi/docs.ts';
import type { Payload } from '../../policies/authenticate/scheme.ts';
import { silentLog } from '../../telemetry/log.ts';
import { BOUNDS } from '../../telemetry/meter.ts';
import type { Tallies } from '../../telemetry/recent.ts';
import { addTallies, noTallies, WINDOW, WINDOWS } from '../../telemetry/recent.ts';
import { messageOf } from '../../text.ts';
import { concealer } from '../conceal.ts';
import type { Operation } from '../operation.ts';
import { AdminError, reaching } from '../operation.ts';

const QUANTILES = { p50: 0.5, p95: 0.95, p99: 0.99 };

/** Latencies are in milliseconds, estimated from their buckets. */
function figuresOf([requests = 0, refused, failed, ...buckets]: Tallies): object {
  const timed = buckets.reduce((sum, count) => sum + count, 0);
  const quantile = (share: number): number | null => {
    let below = 0;
    for (const [index, count] of buckets.entries()) {
      const [from = 0, to = from] = [BOUNDS[index - 1], BOUNDS[index]];
      if (count > 0 && below + count >= share * timed)
        return Math.round(10 * (from + ((to - from) * (share * timed - below)) / count)) / 10;
      below += count;
    }
    return null;
  };
  return {
    requests,
    refused,
    failed,
    ...Object.fromEntries(Object.entries(QUANTILES).map(([name, share]) => [name, quantile(share)])),
  };
}

function questionIn(text: string): { question: Question; claims: Payload | undefined } {
  const { method = 'GET', url, headers = {}, claims, from = '127.0.0.1' } = parseObject(text) ?? {};
  if (
    typeof url !== 'string' ||
    typeof method !== 'string' ||
    typeof from !== 'string' ||
    !isObject(headers) ||
    (claims !== undefined && !isObject(claims))
  )
    throw new AdminError(400, 'The body must be a JSON object with a url. Its headers and claims must be objects.');
  try {
    return {
      question: questionOf(
        method,
        url,
        Object.entries(headers).map(([name, value]) => `${name}: ${value}`),
        from,
      ),
      claims,
    };
  } catch (error) {
    throw new AdminError(400, messageOf(error));
  }
}

export const insightOperations: readonly Operation[] = [
  {
    method: 'GET',
    path: '/traffic',
    name: 'getTraffic',
    summary: "This instance's requests in the last ten minutes, and each route's in the last minute.",
    query: { route: "A route's name, as in /state. The windows are then that route's." },
    gives: [200, 'The figures. The last window is not over yet.', 'Traffic'],
    async run({ gateway, query }) {
      const last = Math.floor(gateway.clock.now() / WINDOW);
      const processes = await reaching(
        'Asking the workers',
        gateway.current.context.crew.askAll('traffic', { route: query.get('route') ?? undefined, last }),
      );
      const routes = new Map<string, Tallies>();
      for (const [route, tallies] of processes.flatMap(({ lastMinute }) => lastMinute))
        routes.set(route, addTallies(routes.get(route) ?? noTallies(), tallies));
      const windows = Array.from({ length: WINDOWS }, (_, index) => ({
        at: new Date((last - WINDOWS + 1 + index) * WINDOW).toISOString(),
        ...figuresOf(processes.reduce((sum, { windows }) => addTallies(sum, windows[index]), noTallies())),
      }));
      const lastMinute = figuresOf([...routes.values()].reduce(addTallies, noTallies()));
      return {
        json: {
          windowSeconds: WINDOW / 1000,
          windows,
          lastMinute,
          routes: [...routes].map(([route, tallies]) => ({ route, ...figuresOf(tallies) })),
        },
      };
    },
  },
  {
    method: 'GET',
    path: '/refusals',
    name: 'listRefusals',
    summary: 'The last requests that this instance refused or failed, newest first.',
    gives: [200, 'Each with its cause.', 'Refusals'],
    async run({ gateway }) {
      const refusals = (
        await reaching('Asking the workers', gateway.current.context.crew.askAll('refusals', undefined))
      )
        .flat()
        .reverse();
      return {
        json: refusals
          .sort((a, b) => Number(b.at) - Number(a.at))
          .map((entry) => ({ ...entry, at: new Date(Number(entry.at)).toISOString() })),
      };
    },
  },
  {
    method: 'POST',
    path: '/explain',
    name: 'explain',
    summary: 'What would happen to a request. Nothing is sent.',
    takes: 'Question',
    onlyReads: true,
    gives: [200, 'As `margay explain --json` prints it, with secrets masked.', 'Explanation'],
    async run(call) {
      const { gateway } = call;
      const { question, claims } = questionIn(await call.body());
      const compiled = compile(gateway.input, { clock: gateway.clock, log: silentLog, rehearsal: { claims } });
      const { report, configuration } = compiled.context;
      if (report.counts.error > 0)
        throw new AdminError(409, 'The files have errors now, so they are not what is served.');
      const hide = concealer(configuration);
      return {
        json: JSON.stringify(await explainRequest(compiled, question), (_, value) =>
          typeof value === 'string' ? hide(value) : value,
        ),
      };
    },
  },
  {
    method: 'GET',
    path: '/documents',
    name: 'listDocuments',
    summary: 'Each API document: why it failed, and which of its operations no route exposes.',
    gives: [200, 'The documents.', 'Documents'],
    run: async ({ gateway }) => ({
      json: (await (await gateway.current.context.once(docsIn).load?.())?.review()) ?? [],
    }),
  },
];
