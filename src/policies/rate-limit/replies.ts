import type { Failure } from '../../gateway/failure.ts';
import { HeaderList } from '../../gateway/header-list.ts';
import type { Reply } from '../../gateway/reply.ts';
import { replyOf } from '../../gateway/reply.ts';
import { parseObject } from '../../json.ts';
import type { Rule } from './rule.ts';

const DOTNET_FORMAT = /^(?:[^{}]|\{\{|\}\}|\{[01]\})*$/;

/** Fills in `{0}` and `{1}`. Doubled braces are .NET's escape only in a message that .NET could have read. */
export function formatMessage(message: string, limit: number, period: string): string {
  const marks = DOTNET_FORMAT.test(message) ? /\{\{|\}\}|\{[01]\}/g : /\{[01]\}/g;
  return message.replace(marks, (mark) => (mark === '{0}' ? String(limit) : mark === '{1}' ? period : mark.charAt(0)));
}

/** Makes the refusals of one quota. */
export function quotaRefusal(
  { options, status, hasHeaders }: Rule,
  limit: number,
  period: string,
): (resetsIn?: number) => Reply {
  const message = formatMessage(options.QuotaMessage, limit, period);
  const body = Buffer.from(message);
  const type = `${parseObject(message) === undefined ? 'text/plain' : 'application/json'}; charset=utf-8`;
  const failure: Failure = { code: 'RATE_LIMITED', cause: `the client is over its limit of ${limit} in ${period}` };
  return (resetsIn) => {
    const headers = new HeaderList(['Content-Type', type]);
    if (hasHeaders && resetsIn !== undefined) headers.add('Retry-After', String(Math.ceil(resetsIn / 1000)));
    return replyOf(status, headers, body, failure);
  };
}

let lastTime = { at: 0, text: '' };

/** The service's own counters, if it sends any, give way. */
export function addCounters(headers: HeaderList, rule: Rule, limit: number, remaining: number, resetsAt: number): void {
  if (lastTime.at !== resetsAt) lastTime = { at: resetsAt, text: new Date(resetsAt).toISOString() };
  headers.set('X-RateLimit-Limit', String(limit), 'x-ratelimit-limit');
  headers.set('X-RateLimit-Remaining', String(remaining), 'x-ratelimit-remaining');
  headers.set('X-RateLimit-Reset', lastTime.text, 'x-ratelimit-reset');
  if (!rule.isOldSpelling) return;
  headers.set('X-Rate-Limit-Limit', rule.quota?.periodText ?? '', 'x-rate-limit-limit');
  headers.set('X-Rate-Limit-Remaining', String(remaining), 'x-rate-limit-remaining');
  headers.set('X-Rate-Limit-Reset', lastTime.text, 'x-rate-limit-reset');
}
