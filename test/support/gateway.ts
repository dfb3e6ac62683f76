import { onTestFinished } from 'vitest';
import { systemClock } from '../../src/clock.ts';
import { toProblem } from '../../src/config/report.ts';
import { compile } from '../../src/gateway/compile.ts';
import { Gateway } from '../../src/gateway/gateway.ts';
import { listen } from '../../src/gateway/listeners/listen.ts';
import { createLog, silentLog } from '../../src/telemetry/log.ts';
import { begin, call } from './network.ts';

/** A route to these services. It passes every path on unless `more` says otherwise. */
export function route(services, more = {}) {
  return {
    UpstreamPathTemplate: '/{rest}',
    DownstreamPathTemplate: '/{rest}',
    DownstreamScheme: 'http',
    DownstreamHostAndPorts: [services].flat().map(({ port }) => ({ Host: '127.0.0.1', Port: port })),
    ...more,
  };
}

/** A route from `path` to the same path. */
export function routeAt(path, services, more = {}) {
  return route(services, { UpstreamPathTemplate: path, DownstreamPathTemplate: path, ...more });
}

function inputOf(source, { variables = {}, environment }) {
  return { source: typeof source === 'string' ? [source] : { settings: source }, variables, environment };
}

/** Serves a path or settings in this process, on a free port, until the test ends. */
export async function serve(source, options = {}) {
  const { clock = systemClock, port = 0 } = options;
  const logs = [];
  const log = createLog(clock, { write: (line) => logs.push(JSON.parse(line)) });
  const input = inputOf(source, options);
  const gateway = new Gateway(input, compile(input, { clock, log }), false);
  const { urls, close } = await listen(gateway, `http://127.0.0.1:${port}`);
  // Not awaited: under a manual clock, a drain with requests in flight never ends.
  onTestFinished(() => void close());
  const [url] = urls;
  return {
    url,
    urls,
    logs,
    close,
    gateway,
    call: (path, more) => call(url, path, more),
    begin: (path, more) => begin(url, path, more),
    status: async (path, more) => (await call(url, path, more)).status,
  };
}

/** What `margay check` finds. */
export function check(source, options = {}) {
  const compiled = compile(inputOf(source, options), { clock: systemClock, log: silentLog });
  const findings = compiled.context.report.inOrder();
  const codesOf = (wanted) => findings.filter(({ severity }) => severity === wanted).map(({ code }) => code);
  return {
    compiled,
    findings,
    problems: findings.map(toProblem),
    errors: codesOf('error'),
    warnings: codesOf('warning'),
    values: compiled.context.configuration.values,
  };
}
