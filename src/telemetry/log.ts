import { createRequire } from 'node:module';
import type { Logger } from 'pino';
import type { Clock } from '../clock.ts';
import { printable } from '../text.ts';

export type LogFields = Readonly<Record<string, string | number | readonly string[] | undefined>>;

export interface LogStream {
  write(line: string): unknown;
}

export interface Log {
  info(fields: LogFields, message: string): void;
  warn(fields: LogFields, message: string): void;
  error(fields: LogFields, message: string): void;
  /** A warning that traffic can cause at any rate. Only a few a second are written. */
  trouble(fields: LogFields, message: string): void;
}

export const silentLog: Log = { info() {}, warn() {}, error() {}, trouble() {} };

const TROUBLES_PER_SECOND = 10;
const LARGEST_BACKLOG = 16 * 1024 * 1024;

/** Writes a line of JSON for each entry to `stream`, or to standard output, where a terminal gets plain text. */
export function createLog(clock: Clock, stream?: LogStream, worker?: number): Log {
  let logger: Logger | undefined;
  let second = 0;
  let troubles = 0;
  let skipped = 0;

  const writer = (level: 'info' | 'warn' | 'error') => (fields: LogFields, message: string) => {
    logger ??= openLogger(clock, stream, worker);
    logger[level](fields, message);
  };
  const warn = writer('warn');
  return {
    info: writer('info'),
    warn,
    error: writer('error'),
    trouble(fields, message) {
      const now = Math.floor(clock.now() / 1000);
      troubles = now === second ? troubles + 1 : 1;
      second = now;
      if (troubles > TROUBLES_PER_SECOND) skipped++;
      else {
        warn({ ...fields, skipped: skipped || undefined }, message);
        skipped = 0;
      }
    },
  };
}

function openLogger(clock: Clock, stream: LogStream | undefined, worker: number | undefined): Logger {
  // `import` of a CommonJS package takes twice as long, and this is on the way to the first request.
  const pino = createRequire(import.meta.url)('pino') as typeof import('pino');
  const options = {
    base: worker === undefined ? null : { worker },
    timestamp: () => `,"time":"${new Date(clock.now()).toISOString()}"`,
    formatters: { level: (level: string) => ({ level }) },
  };
  if (stream !== undefined) return pino(options, stream);
  if (process.stdout.isTTY) return pino(options, { write: (line) => process.stdout.write(forTerminal(line)) });
  // A reader that stalls must not stall traffic, nor fill memory: past the backlog, lines are dropped.
  // Workers share one pipe, where only a write of up to 4 KiB is never mixed with another.
  const maxWrite = worker === undefined ? undefined : 4096;
  return pino(options, pino.destination({ sync: false, maxLength: LARGEST_BACKLOG, maxWrite }));
}

export function forTerminal(line: string): string {
  const { time, level, msg, ...fields } = JSON.parse(line) as Record<string, unknown>;
  const { method, path, status, ms, ...others } = fields;
  const request = method === undefined ? [] : [status, method, path, `${ms} ms`];
  const details = Object.entries(method === undefined ? fields : others).map(
    ([key, value]) => `${key}=${/^[!#-~]+$/.test(String(value)) ? value : JSON.stringify(value)}`,
  );
  const words = [
    String(time).slice(11, 23),
    ...(level === 'info' ? [] : [String(level).toUpperCase()]),
    ...(request.length > 0 ? request : [msg]),
  ];
  return `${printable([words.join(' '), ...details].join('  '))}\n`;
}
