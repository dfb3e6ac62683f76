import { anything, list, section } from '../../config/options/containers.ts';
import { groupOf } from '../../config/options/group.ts';
import { decimal, flag, InvalidValue, integer, scalar, TEXT_SCHEMA, text } from '../../config/options/scalars.ts';
import type { Policy } from '../../gateway/policy.ts';
import { quote } from '../../text.ts';

const period = scalar('period', TEXT_SCHEMA, (written) => {
  if (/^\d*\.?\d+\s*(ms|s|m|h|d)?$/i.test(written.trim())) return written.trim();
  throw new InvalidValue(`${quote(written)} is not a period.`, 'Write a number and ms, s, m, h or d, such as "10s".');
});

export const routeOptions = {
  RateLimitOptions: section(
    'Limits how often a caller may call.',
    {
      EnableRateLimiting: flag('Whether the rule is on.'),
      Limit: integer('Requests in one period.'),
      Period: period('The length of a period.'),
      Wait: period('How long a caller who went over is refused.'),
      PeriodTimespan: decimal('The old spelling of `Wait`, in seconds.'),
      ClientWhitelist: list(text('Client ids that are exempt.')),
      ClientIdHeader: text('The header that names the client.'),
      EnableHeaders: flag('Whether replies carry the counters.'),
      DisableRateLimitHeaders: flag('The old spelling of `EnableHeaders`, inverted.'),
      StatusCode: integer('The status of a refusal.', { formerly: ['HttpStatusCode'] }),
      QuotaMessage: text('Its body.', { formerly: ['QuotaExceededMessage'] }),
      KeyPrefix: text("A prefix for the counters' keys.", { formerly: ['RateLimitCounterPrefix'] }),
    },
    { inactive: 'rate limits are not supported yet, so no caller is limited' },
  ),
  RateLimiting: anything("An unfinished part of Ocelot's model.", { inactive: 'it has none in Ocelot either' }),
};

export const rateLimit: Policy = {
  name: 'rate-limit',
  routeOptions,
  globalOptions: { ...routeOptions, RateLimitOptions: groupOf(routeOptions.RateLimitOptions) },
};
