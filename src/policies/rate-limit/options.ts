import { anything, list, map, section } from '../../config/options/containers.ts';
import { groupOf } from '../../config/options/group.ts';
import {
  decimal,
  flag,
  InvalidValue,
  integer,
  integerIn,
  oneOf,
  scalar,
  TEXT_SCHEMA,
  text,
} from '../../config/options/scalars.ts';
import { quote } from '../../text.ts';
import { headerName } from '../headers/names.ts';

export interface Period {
  readonly written: string;
  readonly milliseconds: number;
  readonly hasUnit: boolean;
}

const UNITS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const LONGEST_PERIOD = 3660 * 86_400_000;

const period = scalar('period', TEXT_SCHEMA, (written): Period => {
  const [, count, unit] = /^(\d*\.?\d+)\s*(ms|s|m|h|d)?$/.exec(written.trim().toLowerCase()) ?? [];
  const milliseconds = Number(count) * (UNITS[unit ?? 'ms'] as number);
  if (milliseconds <= LONGEST_PERIOD) return { written: written.trim(), milliseconds, hasUnit: unit !== undefined };
  throw new InvalidValue(
    `${quote(written)} is not a period of up to ten years.`,
    'Write a number and ms, s, m, h or d, such as "10s".',
  );
});

export const limitOptions = {
  EnableRateLimiting: flag('`false` turns all of this off.', { default: true }),
  Limit: integer('Requests that a client may make in one period, on each route.'),
  Period: period('The length of a period: a number and `ms`, `s`, `m`, `h` or `d`.'),
  Wait: period(
    'How long a client that went over is refused. Then a new period starts. Unset, it is refused until the period ends.',
  ),
  PeriodTimespan: decimal('The old spelling of `Wait`, in seconds.'),
  SlidingWindow: flag(
    'Count part of the last period too, so that a client cannot spend two quotas at once where periods meet.',
    { default: false },
  ),
  CountBy: oneOf(
    'Header',
    'Address',
    'Claim',
    'ApiKey',
  )('Who a client is. Unset, it is `Claim` where there is a `ClientIdClaim`, and else `Header`.'),
  ClientIdHeader: headerName('The header that names the client. Unset, it is `Oc-Client`, then `ClientId`.'),
  ClientIdClaim: text('The claim that names the client. Unset, it is `sub`, then `client_id`.'),
  ClientWhitelist: list(text('Client ids that are exempt. Letter case counts.')),
  ClientLimits: map(integerIn(0)('Client ids with a `Limit` of their own. 0 refuses every request.')),
  MaxConcurrentRequests: integerIn(1)('Requests in flight on the route, in each process; past it, 503.'),
  MaxConcurrentRequestsPerClient: integerIn(1)('The same for each client; past it, `StatusCode`.'),
  EnableHeaders: flag('Whether replies carry the counters and `Retry-After`.', { default: true }),
  DisableRateLimitHeaders: flag('The old spelling of `EnableHeaders`, inverted.'),
  StatusCode: integer('The status of a refusal, from 200 to 999.', { default: 429, formerly: ['HttpStatusCode'] }),
  QuotaMessage: text('Its body. `{0}` is the limit and `{1}` the period.', {
    default: 'API calls quota exceeded! Maximum admitted {0} per {1}.',
    formerly: ['QuotaExceededMessage'],
  }),
  KeyPrefix: text("A prefix for the counters' keys. Changing it starts all counts anew.", {
    formerly: ['RateLimitCounterPrefix'],
  }),
};

export const routeOptions = {
  RateLimitOptions: section('Limits how often a client may call.', limitOptions),
  RateLimiting: anything("An unfinished part of Ocelot's model.", { inactive: 'it has none in Ocelot either' }),
};

export const globalOptions = {
  ...routeOptions,
  RateLimitOptions: groupOf(routeOptions.RateLimitOptions),
  MaxRateLimitCounters: integerIn(100, 20_000_000)(
    'Clients that are counted at one time, over all routes, at 30 bytes each.',
    { default: 1_000_000 },
  ),
};
