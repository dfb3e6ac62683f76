import type { Resolved, Values } from '../../config/options/option.ts';
import { resolve } from '../../config/options/option.ts';
import type { Report } from '../../config/report.ts';
import type { Node } from '../../config/source/tree.ts';
import type { GatewayContext, RouteContext } from '../../gateway/policy.ts';
import type { Quota } from './counters.ts';
import type { Period } from './options.ts';
import { globalOptions, limitOptions, routeOptions } from './options.ts';

type Written = Values<typeof limitOptions>;

/** A route's `RateLimitOptions`, with the global ones merged in and the old spellings read. */
export interface Rule {
  readonly options: Resolved<typeof limitOptions>;
  readonly countBy: NonNullable<Written['CountBy']>;
  /** Absent where only requests in flight are capped. */
  readonly quota: (Quota & { readonly periodText: string }) | undefined;
  readonly status: number;
  readonly hasHeaders: boolean;
  readonly isOldSpelling: boolean;
}

const OLD_KEY =
  /^(EnableRateLimiting|PeriodTimespan|DisableRateLimitHeaders|HttpStatusCode|QuotaExceededMessage|RateLimitCounterPrefix)$/i;

export function ruleFor(gateway: GatewayContext, route: RouteContext): Rule | undefined {
  const { report } = gateway;
  const own = route.own(routeOptions).RateLimitOptions;
  const group = route.within(gateway.global(globalOptions).RateLimitOptions);
  if (own === undefined && group === undefined) return undefined;
  const layers: Written[] = [own ?? [], group ?? []].flat();
  const options = resolve(limitOptions, layers, report);
  if (!options.EnableRateLimiting) return undefined;

  const quota = quotaOf(options, own, layers, report);
  if (quota === undefined && !options.MaxConcurrentRequests && !options.MaxConcurrentRequestsPerClient)
    return undefined;
  const switched = layers.find((layer) => (layer.DisableRateLimitHeaders ?? layer.EnableHeaders) !== undefined);
  const keys = layers.flatMap((layer) =>
    Object.keys(layer).map((key) => String(report.at(layer, key as keyof Written)?.name)),
  );
  return {
    options,
    quota,
    countBy: countingOf(options, report),
    status: statusOf(options, report),
    hasHeaders: !(switched?.DisableRateLimitHeaders ?? !options.EnableHeaders),
    isOldSpelling: keys.some((key) => OLD_KEY.test(key)),
  };
}

function quotaOf(
  options: Rule['options'],
  own: Written | undefined,
  layers: readonly Written[],
  report: Report,
): Rule['quota'] {
  const { Limit = 0, Period, ClientLimits, SlidingWindow } = options;
  if (report.refused(options, 'Limit') || report.refused(options, 'Period')) return undefined;
  if (Limit <= 0 && (ClientLimits === undefined || options.Limit !== 0)) {
    // A global block with no Limit only supplies texts and headers.
    const capsOnly =
      own?.EnableRateLimiting && (options.MaxConcurrentRequests || options.MaxConcurrentRequestsPerClient);
    const asks = ClientLimits ?? own?.Limit ?? own?.Period ?? (capsOnly ? undefined : own?.EnableRateLimiting);
    if (asks === undefined) return undefined;
    const remedy = 'Set Limit to 1 or more, or "EnableRateLimiting": false.';
    return report.error(
      'VALUE_INVALID',
      report.at(options, 'Limit'),
      'This rate limit is on, but has no Limit above 0.',
      remedy,
    );
  }

  const place = report.at(options, 'Period');
  if (Period === undefined ? own?.Limit !== undefined : Period.milliseconds === 0 || own?.Period?.hasUnit === false)
    return report.error(
      'VALUE_INVALID',
      place,
      'This rate limit needs a Period above 0, with a unit.',
      'Write "Period": "1m".',
    );
  if (Period?.hasUnit === false) warnOfBareNumber(Period, place, report);
  const { milliseconds: period = 1000, written: periodText = '1s' } = Period ?? {};
  return { limit: Limit, period, periodText, wait: waitOf(layers, period, report), slides: SlidingWindow };
}

function waitOf(layers: readonly Written[], period: number, report: Report): number {
  const layer = layers.find(({ PeriodTimespan, Wait }) => PeriodTimespan || Wait);
  if (layer === undefined) return 0;
  const { PeriodTimespan: seconds, Wait } = layer;
  const place = report.at(layer, seconds ? 'PeriodTimespan' : 'Wait');
  const wait = seconds ? Math.min(Math.max(seconds, 0), 1e9) * 1000 : (Wait as Period).milliseconds;
  if (!seconds && Wait?.hasUnit === false) warnOfBareNumber(Wait, place, report);
  if (wait > 0 && wait < period) {
    const cause = `${place?.name} is shorter than Period, so a client that goes over gets a new quota early, as in Ocelot.`;
    report.warn('VALUE_DOUBTFUL', place, cause, 'Remove it to hold clients to the Limit.');
  }
  return wait;
}

function warnOfBareNumber({ written }: Period, place: Node | undefined, report: Report): void {
  report.warn(
    'VALUE_DOUBTFUL',
    place,
    `${place?.name} has no unit, so it is in milliseconds.`,
    `Write "${written}s" for seconds.`,
  );
}

function countingOf(options: Rule['options'], report: Report): Rule['countBy'] {
  // A route's own choice, however it is made, wins over the global one.
  const isOwn = (key: keyof Written): boolean => report.at(options, key)?.parent === report.at(options);
  const byClaim =
    options.ClientIdClaim !== undefined &&
    (options.CountBy === undefined || (!isOwn('CountBy') && isOwn('ClientIdClaim')));
  const countBy = byClaim ? 'Claim' : (options.CountBy ?? 'Header');
  for (const [key, reader] of [
    ['ClientIdClaim', 'Claim'],
    ['ClientIdHeader', 'Header'],
  ] as const) {
    if (options[key] !== undefined && countBy !== reader && isOwn(key))
      report.warn(
        'SETTING_INACTIVE',
        report.at(options, key),
        `${key} has no effect: clients are counted by ${countBy}.`,
      );
  }
  return countBy;
}

function statusOf(options: Rule['options'], report: Report): number {
  const { StatusCode } = options;
  if (StatusCode >= 200 && StatusCode <= 999) return StatusCode;
  if (StatusCode !== 0)
    report.warn(
      'VALUE_DOUBTFUL',
      report.at(options, 'StatusCode'),
      `${StatusCode} cannot be the status of a reply, so 429 is used.`,
      'Use 200 to 999.',
    );
  return limitOptions.StatusCode.default;
}
