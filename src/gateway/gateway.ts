import type { Clock, Timer } from '../clock.ts';
import { sleep } from '../clock.ts';
import type { StoredRoutes } from '../config/document.ts';
import { documentOf } from '../config/document.ts';
import { ConfigurationError } from '../config/problem.ts';
import type { ConfigurationInput } from '../config/read.ts';
import { toProblem } from '../config/report.ts';
import type { FileRecord } from '../config/source/file-record.ts';
import { watchFiles } from '../config/watch.ts';
import { oneAtATime } from '../one-at-a-time.ts';
import { storageIn } from '../storage/options.ts';
import type { RouteKeeper } from '../stored-routes/keeper.ts';
import { accessEntry } from '../telemetry/access-log.ts';
import type { Log } from '../telemetry/log.ts';
import { messageOf } from '../text.ts';
import { answersOf } from './answers.ts';
import { type Compiled, compile } from './compile.ts';
import type { Exchange } from './exchange.ts';
import { FAILURES, type Failure } from './failure.ts';
import { logFindings } from './findings-log.ts';
import { refuseAfter } from './reply.ts';
import type { Route } from './route.ts';
import { routeOf } from './route-of.ts';
import { Shedder } from './shedder.ts';
import type { Outcome } from './step.ts';
import { chain } from './step.ts';

const REFUSED = 'The changed configuration was refused; the last good one keeps serving';

/** The running state behind any listener: the configuration that is serving, and the requests in flight. */
export class Gateway {
  current: Compiled;
  /** It was told to stop, but may still take requests. */
  isLeaving = false;
  draining = false;
  keeper: RouteKeeper | undefined;
  webSockets = 0;
  readonly clock: Clock;
  readonly log: Log;
  /** Told of each configuration that takes over. */
  onReload: (() => void) | undefined;
  input: ConfigurationInput;
  private readonly alwaysLogsAccess: boolean;
  inFlight = 0;
  /** Since the start. */
  requests = 0;
  private pending = 0;
  private readonly shedder: Shedder;
  private isStarted = false;
  private readonly inTurn = oneAtATime();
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
    this.shedder = new Shedder(clock);
    this.alwaysLogsAccess = alwaysLogsAccess;
    log.level = compiled.logLevel;
  }

  get logsAccess(): boolean {
    const { limits, logLevel } = this.current;
    return this.alwaysLogsAccess || limits.AccessLog || logLevel === 'Debug' || logLevel === 'Trace';
  }

  /** Takes up stored routes, and opens what the configuration needs. */
  async open(): Promise<void> {
    await this.openKeeper();
    try {
      await this.current.context.resources.open();
    } catch (error) {
      this.keeper?.stop();
      throw error;
    }
  }

  /** For one that was opened, but cannot start. */
  abandon(): void {
    this.keeper?.stop();
    this.current.context.resources.abandon();
  }

  start(urls: readonly string[] = []): void {
    const { resources, configuration, crew } = this.current.context;
    Object.assign(this.current.running, { gateway: this, urls });
    this.isStarted = true;
    crew.answerWith(answersOf(this));
    resources.takeOver();
    this.keeper?.start();
    if (!('settings' in this.input.source))
      this.stopWatching = watchFiles(configuration.files, () => this.reloadFiles(), this.clock);
  }

  /** Logs what is serving, and its warnings. */
  announce(message: string, urls?: readonly string[]): void {
    const { context, counts } = this.current;
    const { files, environment } = context.configuration;
    const leftOut = files.leftOut.length > 0 ? files.leftOut : undefined;
    logFindings(this.log, context.report.findings);
    this.log[urls === undefined ? 'info' : 'notice'](
      { urls, routes: counts.routes, environment, files: files.read, leftOut },
      message,
    );
  }

  /** Drops the cached replies of a region. */
  async purgeCache(region: string): Promise<void> {
    await this.current.context.crew.askAll('purge', region);
  }

  /** Gives the time at which a request started. Each must reach `finish`. */
  begin(): number {
    this.inFlight++;
    this.requests++;
    return performance.now();
  }

  /** A request keeps the route that it started on, so a reload drops nothing. */
  handle(exchange: Exchange, fallsThrough = false): Outcome {
    try {
      const refusal = routeOf(this.current, exchange, fallsThrough);
      if (refusal === undefined) return this.admit(exchange.route as Route, exchange);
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
    const { observers, logLevel } = this.current;
    const isLogged = this.logsAccess;
    if (isLogged || failure !== undefined || observers.length > 0) {
      const ending = { status, failure, milliseconds: performance.now() - startedAt };
      for (const observe of observers) observe(exchange, ending);
      if (isLogged) this.log.notice(accessEntry(exchange, ending), 'Request');
      else if (failure !== undefined && FAILURES[failure.code][0] >= 500)
        this.log.trouble(accessEntry(exchange, ending), 'Request failed');
      else if (failure !== undefined && logLevel === 'Information')
        this.log.trouble(accessEntry(exchange, ending), 'Request refused', 'info');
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
  async drain(linger?: () => Promise<unknown>): Promise<number> {
    this.draining = true;
    this.isLeaving = true;
    this.stopWatching?.();
    for (const windDown of this.drainers) windDown();
    let timer: Timer | undefined;
    const timedOut = new Promise<void>((resolve) => {
      timer = this.clock.after(this.current.limits.DrainTimeout * 1000, resolve);
    });
    await linger?.();
    if (this.inFlight > 0) {
      const idle = new Promise<void>((resolve) => {
        this.onIdle = resolve;
      });
      await Promise.race([timedOut, idle]);
    }
    this.clock.cancel(timer);
    this.keeper?.stop();
    await this.current.context.resources.flush();
    this.current.context.resources.stop();
    return this.inFlight;
  }

  /** Leaves the registry, and gives load balancers `DrainDelay` to notice. Requests are still taken. */
  async leave(): Promise<void> {
    const { context, limits } = this.current;
    this.isLeaving = true;
    await Promise.all([
      context.resources.leave(),
      limits.DrainDelay > 0 && sleep(this.clock, limits.DrainDelay * 1000),
    ]);
  }

  /** Gives false if they have errors. */
  serveStored(stored: StoredRoutes): Promise<boolean> {
    return this.inTurn(async () => {
      const input = { ...this.input, stored };
      if (stored.text === documentOf(this.current.context.configuration.written)) this.input = input;
      else await this.reload(input);
      return this.input === input;
    });
  }

  private admit(route: Route, exchange: Exchange): Outcome {
    if (this.pending >= this.current.limits.MaxPendingRequests && !route.isProbe) return this.shedder.refuse();
    const outcome = route.handle(exchange);
    if (outcome instanceof Promise) {
      this.pending++;
      outcome.then(this.settle, this.settle);
    }
    return outcome;
  }

  private readonly settle = (): void => void this.pending--;

  private async openKeeper(): Promise<void> {
    const { routeStore } = this.current;
    if (routeStore !== undefined)
      this.keeper = await (await import('../stored-routes/keeper.ts')).RouteKeeper.open(this, routeStore);
  }

  /** Gives the files that were read, sound or not. */
  private async reloadFiles(): Promise<FileRecord | undefined> {
    const before = this.current;
    const next = await this.inTurn(() => this.reload(this.input));
    if (next === this.current) await this.tellKeeper(before);
    return next?.context.configuration.files;
  }

  private async tellKeeper(before: Compiled): Promise<void> {
    if (this.keeper === undefined) {
      await this.openKeeper().then(
        () => this.keeper?.start(),
        (error) => this.log.error({ cause: messageOf(error) }, 'The store of the routes cannot be opened'),
      );
      return;
    }
    const placeIn = ({ context }: Compiled): string =>
      JSON.stringify(context.once(storageIn), ['Routes', 'Database', 'Name', 'Folder']);
    if (placeIn(before) !== placeIn(this.current))
      this.log.warn({}, 'The routes stay in their store until the next start');
    await this.keeper.onFilesChanged();
  }

  private async reload(input: ConfigurationInput): Promise<Compiled | undefined> {
    const { clock, log, current } = this;
    let next: Compiled | undefined;
    try {
      // Before the start nothing is open, so nothing is carried over.
      next = compile(input, { clock, log, crew: current.context.crew }, this.isStarted ? current : undefined);
      if (await this.adopt(next)) this.input = input;
    } catch (error) {
      log.error({ cause: messageOf(error) }, REFUSED);
    }
    return next;
  }

  private async adopt(next: Compiled): Promise<boolean> {
    const { report, resources } = next.context;
    if (report.counts.error > 0) {
      logFindings(
        this.log,
        report.findings.filter(({ severity }) => severity === 'error'),
      );
      this.log.error({ errors: report.counts.error }, REFUSED);
      return false;
    }
    if (this.isStarted) await resources.open();
    if (this.draining) {
      resources.abandon();
      return false;
    }
    this.current = next;
    this.log.level = next.logLevel;
    if (!this.isStarted) return true;
    resources.takeOver();
    this.onReload?.();
    this.announce('Reloaded');
    return true;
  }
}
