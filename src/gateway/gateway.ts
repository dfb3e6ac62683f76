import type { Clock } from '../clock.ts';
import { ConfigurationError } from '../config/problem.ts';
import type { ConfigurationInput } from '../config/read.ts';
import { type Finding, toProblem } from '../config/report.ts';
import type { FileRecord } from '../config/source/file-record.ts';
import { watchFiles } from '../config/watch.ts';
import { cacheIn } from '../policies/cache/cache.ts';
import { accessEntry } from '../telemetry/access-log.ts';
import type { Log } from '../telemetry/log.ts';
import { messageOf } from '../text.ts';
import { type Compiled, compile } from './compile.ts';
import type { Exchange } from './exchange.ts';
import { FAILURES, type Failure } from './failure.ts';
import { type Reply, refuse, refuseAfter } from './reply.ts';
import type { Route } from './route.ts';
import type { Outcome } from './step.ts';
import { chain } from './step.ts';

const MOST_LOGGED_FINDINGS = 50;
const REFUSED = 'The changed configuration was refused; the last good one keeps serving';

/** Finds the request's route, or says why there is none. */
export function routeOf({ table, servesHost, routePreflight }: Compiled, exchange: Exchange): Reply | undefined {
  const { request } = exchange;
  if (servesHost !== undefined && !servesHost(request.host))
    return refuse('HOST_REFUSED', 'AllowedHosts does not list the host');
  const match = (request.method === 'OPTIONS' && routePreflight(request)) || table.find(request);
  if (match === undefined) return refuse('ROUTE_NOT_FOUND', 'no route matches');
  exchange.route = match.route;
  exchange.values = match.values;
  return undefined;
}

/** The running state behind any listener: the configuration that is serving, and the requests in flight. */
export class Gateway {
  current: Compiled;
  draining = false;
  webSockets = 0;
  readonly clock: Clock;
  readonly log: Log;
  /** Told of each configuration that takes over. */
  onReload: (() => void) | undefined;
  private readonly input: ConfigurationInput;
  private readonly alwaysLogsAccess: boolean;
  private inFlight = 0;
  private readonly drainers = new Set<() => void>();
  private onIdle: (() => void) | undefined;
  private stopWatching: (() => void) | undefined;

  /** Throws `ConfigurationError` if `compiled` has errors. */
  constructor(input: ConfigurationInput, compiled: Compiled, alwaysLogsAccess: boolean) {
    const { report, clock, log } = compiled.context;
    if (report.counts.error > 0) throw new ConfigurationError(report.findings.map(toProblem));
    this.input = input;
    this.current = compiled;
    this.clock = clock;
    this.log = log;
    this.alwaysLogsAccess = alwaysLogsAccess;
  }

  get logsAccess(): boolean {
    return this.alwaysLogsAccess || this.current.limits.AccessLog;
  }

  /** The configuration's resources must be open. */
  start(): void {
    const { resources, configuration } = this.current.context;
    resources.takeOver();
    if (!('settings' in this.input.source))
      this.stopWatching = watchFiles(configuration.files, () => this.reload(), this.clock);
  }

  /** Logs what is serving, and its warnings. */
  announce(message: string, urls?: readonly string[]): void {
    const { context, counts } = this.current;
    const { files, environment } = context.configuration;
    const leftOut = files.leftOut.length > 0 ? files.leftOut : undefined;
    this.logFindings(context.report.findings);
    this.log.info({ urls, routes: counts.routes, environment, files: files.read, leftOut }, message);
  }

  /** Drops the cached replies of a region. */
  async purgeCache(region: string): Promise<void> {
    await this.current.context.once(cacheIn).purge(region);
  }

  /** Gives the time at which a request started. Each must reach `finish`. */
  begin(): number {
    this.inFlight++;
    return this.clock.now();
  }

  /** A request keeps the route that it started on, so a reload drops nothing. */
  handle(exchange: Exchange, fallsThrough = false): Outcome {
    try {
      const refusal = routeOf(this.current, exchange);
      if (refusal === undefined) return (exchange.route as Route).handle(exchange);
      return fallsThrough || refusal.failure?.code !== 'ROUTE_NOT_FOUND'
        ? refusal
        : chain(this.current.unrouted, () => refusal)(exchange);
    } catch (error) {
      return refuseAfter(error);
    }
  }

  /** The last phase of every request, however it ended. */
  finish(exchange: Exchange, startedAt: number, status: number, failure: Failure | undefined): void {
    exchange.end();
    const isLogged = this.logsAccess;
    if (isLogged || (failure !== undefined && FAILURES[failure.code][0] >= 500)) {
      const entry = accessEntry(exchange, status, failure, this.clock.now() - startedAt);
      if (isLogged) this.log.info(entry, 'Request');
      else this.log.trouble(entry, 'Request failed');
    }
    if (--this.inFlight === 0) this.onIdle?.();
  }

  /** For connections that never end by themselves. The result forgets `windDown`. */
  onDrain(windDown: () => void): () => void {
    if (this.draining) process.nextTick(windDown);
    else this.drainers.add(windDown);
    return () => this.drainers.delete(windDown);
  }

  /** Waits for the requests in flight, up to `DrainTimeout`, and gives the number that are left. */
  async drain(): Promise<number> {
    this.draining = true;
    this.stopWatching?.();
    for (const windDown of this.drainers) windDown();
    if (this.inFlight > 0) {
      await new Promise<void>((resolve) => {
        const timer = this.clock.after(this.current.limits.DrainTimeout * 1000, resolve);
        this.onIdle = () => {
          this.clock.cancel(timer);
          resolve();
        };
      });
    }
    this.current.context.resources.stop();
    return this.inFlight;
  }

  private async reload(): Promise<FileRecord | undefined> {
    let next: Compiled | undefined;
    try {
      next = compile(this.input, { clock: this.clock, log: this.log }, this.current);
      await this.adopt(next);
    } catch (error) {
      this.log.error({ cause: messageOf(error) }, REFUSED);
    }
    return next?.context.configuration.files;
  }

  private async adopt(next: Compiled): Promise<void> {
    const { report, resources } = next.context;
    if (report.counts.error > 0) {
      this.logFindings(report.findings.filter(({ severity }) => severity === 'error'));
      this.log.error({ errors: report.counts.error }, REFUSED);
      return;
    }
    await resources.open();
    if (this.draining) {
      resources.abandon();
      return;
    }
    this.current = next;
    resources.takeOver();
    this.onReload?.();
    this.announce('Reloaded');
  }

  /** A warning that many routes share is written once, with its count. */
  private logFindings(findings: readonly Finding[]): void {
    const alike = new Map<string, { finding: Finding; times: number }>();
    for (const finding of findings) {
      const entry = alike.get(finding.cause) ?? { finding, times: 0 };
      alike.set(finding.cause, entry);
      entry.times++;
    }
    for (const { finding, times } of [...alike.values()].slice(0, MOST_LOGGED_FINDINGS)) {
      const { severity, code, file, line, message } = toProblem(finding);
      this.log[severity === 'error' ? 'error' : 'warn'](
        { code, at: line > 0 ? `${file}:${line}` : file, times: times > 1 ? times : undefined },
        message,
      );
    }
    if (alike.size > MOST_LOGGED_FINDINGS) this.log.warn({}, 'There are more problems; `margay check` lists them');
  }
}
