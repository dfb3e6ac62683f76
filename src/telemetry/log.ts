import type { Clock } from '../clock.ts';
import { printable } from '../text.ts';
import type { LogLevel } from './log-level.ts';
import { LOG_LEVELS } from './log-level.ts';
import { standardOutput } from './standard-output.ts';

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

/** Writes a line of JSON for each entry to `stream`, or to standard output, where a terminal gets plain text. */
export function createLog(clock: Clock, stream?: LogStream, worker?: number): Log {
  let out = stream;
  let stamp = { at: 0, text: '' };
  const ofWorker = worker === undefined ? '' : `,"worker":${worker}`;
  const writer = (level: 'info' | 'warn' | 'error', rank: LogLevel) => (fields: LogFields, message: string) => {
    if (log.level !== undefined && LOG_LEVELS.indexOf(rank) < LOG_LEVELS.indexOf(log.level)) return;
    const at = clock.now();
    if (at !== stamp.at || stamp.text === '') stamp = { at, text: new Date(at).toISOString() };
    const members = JSON.stringify(fields).slice(1, -1);
    out ??= usualStream(worker !== undefined);
    out.write(
      `{"level":"${level}","time":"${stamp.text}"${ofWorker}${members && ','}${members},"msg":${JSON.stringify(message)}}\n`,
    );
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

function usualStream(isShared: boolean): LogStream {
  return process.stdout.isTTY ? { write: (line) => process.stdout.write(forTerminal(line)) } : standardOutput(isShared);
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
