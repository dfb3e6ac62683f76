import { setFlagsFromString } from 'node:v8';
import { systemClock } from '../clock.ts';
import { compile } from '../gateway/compile.ts';
import { Gateway } from '../gateway/gateway.ts';
import { listen } from '../gateway/listeners/listen.ts';
import { refuseAfter } from '../gateway/reply.ts';
import { createLog } from '../telemetry/log.ts';
import { inputFrom, requireSound, UsageError } from './common.ts';

interface ServeOptions {
  readonly urls?: string;
  readonly env?: string;
  readonly accessLog?: boolean;
  readonly workers?: string;
}

export async function serve(
  paths: readonly string[],
  { urls, env, accessLog = false, workers = '1' }: ServeOptions,
): Promise<void> {
  if (!/^[1-9]\d*$/.test(workers)) throw new UsageError('--workers must be a whole number of 1 or more.');
  holdHeap();
  const input = inputFrom(paths, env);
  const log = createLog(systemClock);
  const gateway = new Gateway(input, requireSound(compile(input, { clock: systemClock, log })), accessLog);
  const listening = await listen(gateway, urls);

  // A terminal and npm may each pass on the same signal, so a second one is no reason to cut the drain short.
  const drain = async (signal: string): Promise<void> => {
    if (gateway.draining) return;
    const closing = listening.close();
    log.info({ signal }, 'Draining');
    await closing;
    log.info({}, 'Stopped');
    process.exit(0);
  };
  process.on('SIGTERM', drain).on('SIGINT', drain);

  // A promise that a plugin forgot must not end every other request.
  process.on('unhandledRejection', (error) =>
    log.trouble({ cause: refuseAfter(error).failure?.cause }, 'A promise was rejected, and nothing handled it'),
  );
  if (workers !== '1') log.warn({ workers }, '--workers has no effect: several processes are not supported yet');
  gateway.announce('Listening', listening.urls);
}

/**
 * Under load V8 grows its young heap to 32 MB, a third of the process, for a few percent of speed. And it lets garbage
 * grow to three times the live data, which would make a full cache cost four times its limit.
 */
function holdHeap(): void {
  const isChosen = /semi[-_]space/.test(`${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`);
  if (isChosen) return;
  setFlagsFromString('--semi-space-growth-factor=1');
  setFlagsFromString('--heap-growing-percent=30');
}
