import type { Exchange } from '../gateway/exchange.ts';
import type { Gateway } from '../gateway/gateway.ts';
import type { GatewayContext } from '../gateway/policy.ts';
import type { Running } from '../gateway/running.ts';
import type { Scheme } from '../policies/authenticate/scheme.ts';
import type { Counters } from '../policies/rate-limit/counters.ts';
import type { RouteKeeper } from '../stored-routes/keeper.ts';
import { DraftRefused } from '../stored-routes/store.ts';
import { messageOf } from '../text.ts';
import type { AdminSettings } from './options.ts';

export interface AdminSite {
  readonly settings: AdminSettings;
  readonly context: GatewayContext;
  readonly running: Running;
  readonly scheme: Scheme | undefined;
  readonly counters: Counters;
}

export interface AdminCall {
  readonly gateway: Gateway;
  readonly keeper: RouteKeeper;
  readonly settings: AdminSettings;
  readonly exchange: Exchange;
  /** What the path's placeholders hold, decoded. */
  readonly values: Readonly<Record<string, string>>;
  readonly query: URLSearchParams;
  readonly actor: string;
  body(largest?: number): Promise<string>;
}

export interface AdminAnswer {
  readonly status?: number;
  /** A string is JSON already. */
  readonly json?: string | object;
  readonly headers?: Readonly<Record<string, string>>;
  /** For the audit log. */
  readonly detail?: string;
}

/** One call of the API. Its OpenAPI document is made from these, so the two cannot differ. */
export interface Operation {
  readonly method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  readonly path: string;
  readonly name: string;
  readonly summary: string;
  /** The name of its body's schema. */
  readonly takes?: string;
  /** It makes a version, so it knows `dryRun` and `If-Match`. */
  readonly changesRoutes?: boolean;
  /** It changes nothing although it is no `GET`, so it is not audited. */
  readonly onlyReads?: boolean;
  readonly query?: Readonly<Record<string, string>>;
  readonly gives: readonly [status: number, description: string, schema?: string];
  run(call: AdminCall): AdminAnswer | Promise<AdminAnswer>;
}

export class AdminError extends Error {
  readonly status: number;
  /** In place of the usual problem document. */
  readonly json: object | undefined;

  constructor(status: number, detail: string, json?: object) {
    super(detail);
    this.status = status;
    this.json = json;
  }
}

/** For what may be down. Only an administrator hears the cause. */
export async function reaching<Result>(what: string, work: Promise<Result>): Promise<Result> {
  try {
    return await work;
  } catch (error) {
    if (error instanceof DraftRefused) throw new AdminError(413, `The configuration cannot be kept: ${error.message}.`);
    throw new AdminError(503, `${what} failed: ${messageOf(error)}.`);
  }
}

export function wholeNumber(written: string | null | undefined, name: string, usual?: number): number {
  if (!written && usual !== undefined) return usual;
  if (!/^\d{1,15}$/.test(written ?? '')) throw new AdminError(400, `${name} must be a whole number.`);
  return Number(written);
}
