import { createRequire } from 'node:module';
import type { Logger } from 'pino';
import type { Clock } from '../clock.ts';
import { printable } from '../text.ts';
import type { LogLevel } from './log-level.ts';
import { LOG_LEVELS } from './log-level.ts';

export type LogFields = Readonly<Record<string, string | number | readonly string[] | undefined>>;

export interface LogStream {
  write(line: string): unknown;
}

export interface Log {
  /** Lines below it are not written. */
  level: LogLevel | undefined;
  /** What was asked for by name. Only the level `None` keeps it out. */
  notice(fields: LogFields, message: string): void;
  info(fields: LogFields, message: string): void;
  warn(fields: LogFields, message: string): void;
  error(fields: LogFields, message: string): void;
  /** A warning that traffic can cause at any rate. Only a few a second are written. */
  trouble(fields: LogFields, message: string, level?: 'info' | 'warn'): void;
}

export const silentLog: Log = { level: undefined, notice() {}, info() {}, warn() {}, error() {}, trouble() {} };

const TROUBLES_PER_SECOND = 10;
const LARGEST_BACKLOG = 16 * 1024 * 1024;

/** Writes a line of JSON for each entry to `stream`, or to standard output, where a terminal gets plain text. */
export function createLog(clock: Clock, stream?: LogStream, worker?: number): Log {
  let logger: Logger | undefined;
  const writer = (level: 'info' | 'warn' | 'error', rank: LogLevel) => (fields: LogFields, message: string) => {
    if (log.level !== undefined && LOG_LEVELS.indexOf(rank) < LOG_LEVELS.indexOf(log.level)) return;
    logger ??= openLogger(clock, stream, worker);
    logger[level](fields, message);
  };
  // Each has its own share, so that a flood of refusals hides no failure.
  const shares = { info: { second: 0, lines: 0, skipped: 0 }, warn: { second: 0, lines: 0, skipped: 0 } };
  const log: Log = {
    level: undefined,
    notice: writer('info', 'Critical'),
    info: writer('info', 'Information'),
    warn: writer('warn', 'Warning'),
    error: writer('error', 'Error'),
    trouble(fields, message, level = 'warn') {
      const share = shares[level];
      const now = Math.floor(clock.now() / 1000);
      share.lines = now === share.second ? share.lines + 1 : 1;
      share.second = now;
      if (share.lines > TROUBLES_PER_SECOND) share.skipped++;
      else {
        log[level]({ ...fields, skipped: share.skipped || undefined }, message);
        share.skipped = 0;
      }
    },
  };
  return log;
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
