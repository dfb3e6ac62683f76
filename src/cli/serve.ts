import { availableParallelism } from 'node:os';
import { systemClock } from '../clock.ts';
import type { ConfigurationInput } from '../config/read.ts';
import { compile } from '../gateway/compile.ts';
import { Gateway } from '../gateway/gateway.ts';
import { listen } from '../gateway/listeners/listen.ts';
import { refuseAfter } from '../gateway/reply.ts';
import { globalOptions } from '../policies/rate-limit/options.ts';
import type { Log } from '../telemetry/log.ts';
import { createLog } from '../telemetry/log.ts';
import { finishOutput } from '../telemetry/standard-output.ts';
import { WORKER_ANNOUNCES, WORKER_NUMBER } from '../workers/crew.ts';
import { joinCrew } from '../workers/worker.ts';
import { compileOffline, inputFrom, requireSound, UsageError } from './common.ts';
import { holdHeap } from './heap.ts';

interface ServeOptions {
  readonly urls?: string;
  readonly env?: string;
  readonly accessLog?: boolean;
  readonly workers?: string;
}

const MOST_WORKERS = 256;

export async function serve(
  paths: readonly string[],
  { urls, env, accessLog = false, workers = '1' }: ServeOptions,
): Promise<void> {
  const size = workers === 'auto' ? availableParallelism() : Number(workers);
  if (!/^([1-9]\d*|auto)$/.test(workers) || size > MOST_WORKERS)
    throw new UsageError(`--workers must be a whole number from 1 to ${MOST_WORKERS}, or auto.`);
  holdHeap();
  const input = inputFrom(paths, env);
  const worker = process.send === undefined ? undefined : Number(process.env[WORKER_NUMBER]) || undefined;
  if (size > 1 && worker === undefined) return lead(input, size);

  const crew = worker === undefined ? undefined : joinCrew(size);
  const log = createLog(systemClock, undefined, worker);
  const gateway = new Gateway(input, requireSound(compile(input, { clock: systemClock, log, crew })), accessLog);
  const listening = await listen(gateway, urls);
  stopOnSignal(() => listening.close(), log);
  // A promise that a plugin forgot must not end every other request.
  process.on('unhandledRejection', (error) =>
    log.trouble({ cause: refuseAfter(error).failure?.cause }, 'A promise was rejected, and nothing handled it'),
  );
  await crew?.report();
  if (crew === undefined || process.env[WORKER_ANNOUNCES]) gateway.announce('Listening', listening.urls);
}

async function lead(input: ConfigurationInput, size: number): Promise<void> {
  const { context } = requireSound(compileOffline(input));
  const log = createLog(systemClock);
  const { Primary } = await import('../workers/primary.ts');
  const primary = new Primary(context.global(globalOptions).MaxRateLimitCounters, systemClock, log);
  stopOnSignal(() => primary.stop(), log);
  if (await primary.start(size)) return;
  await primary.stop();
  process.exit(1);
}

/** A terminal and npm may each pass on the same signal, so a second one is no reason to cut the drain short. */
export function stopOnSignal(stop: () => Promise<void>, log: Log): void {
  let isStopping = false;
  const drain = async (signal: NodeJS.Signals): Promise<void> => {
    if (isStopping) return;
    isStopping = true;
    const stopping = stop();
    log.info({ signal }, 'Draining');
    await stopping;
    log.info({}, 'Stopped');
    // With no listener left, the signal ends the process at once.
    if (!(await finishOutput())) process.removeAllListeners(signal).kill(process.pid, signal);
    process.exit(0);
  };
  process.on('SIGTERM', drain).on('SIGINT', drain);
}
