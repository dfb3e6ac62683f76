import { list, section } from '../../config/options/containers.ts';
import { groupOf } from '../../config/options/group.ts';
import { decimal, flag, integer, integerIn } from '../../config/options/scalars.ts';

export const qosOptions = {
  Timeout: integer("Milliseconds that each try waits for the reply's headers, in place of the route's `Timeout`.", {
    default: 0,
    formerly: ['TimeoutValue'],
  }),
  MinimumThroughput: integer(
    'Failures in a row that open the breaker; with `FailureRatio`, the least number of calls. Unset or 0 is 100, as in Ocelot.',
    {
      default: 0,
      formerly: ['ExceptionsAllowedBeforeBreaking'],
    },
  ),
  BreakDuration: integer(
    'Milliseconds for which the breaker stays open. 1 to 99 are read as seconds, with a warning.',
    { default: 5000, formerly: ['DurationOfBreak'] },
  ),
  FailureRatio: decimal('The share of failed calls, up to 1, that opens the breaker.', { default: 0 }),
  SamplingDuration: integer('Milliseconds over which that share is counted.', { default: 10_000 }),
  FailureStatusCodes: list(
    integerIn(200, 999)("The service's statuses that the breaker counts as failures. Unset, they are 500 to 508."),
  ),
  MaxRetries: integerIn(0, 100)(
    'How often a call is repeated after a failed connection, a timeout, or a 502, 503 or 504.',
    { default: 0 },
  ),
  RetryDelay: integerIn(0, 60_000)(
    'Milliseconds before the first retry, at most. It doubles for each further one, up to 16 times as long.',
    { default: 25 },
  ),
  RetryBudget: decimal("Failed retries that are allowed, as a share of the route's requests, beyond 10 a second.", {
    default: 0.2,
  }),
  RetryUnsafeMethods: flag('Repeat `POST`, `PATCH` and other methods that may act twice.', { default: false }),
};

export const routeOptions = { QoSOptions: section('A timeout, a circuit breaker and retries.', qosOptions) };

export const globalOptions = { QoSOptions: groupOf(routeOptions.QoSOptions) };
