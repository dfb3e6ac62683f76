import { section } from '../../config/options/containers.ts';
import { groupOf } from '../../config/options/group.ts';
import { decimal, integer } from '../../config/options/scalars.ts';
import type { Policy } from '../../gateway/policy.ts';

const QoSOptions = section(
  'A timeout, a circuit breaker and retries.',
  {
    Timeout: integer('Milliseconds to wait for the service.', { formerly: ['TimeoutValue'] }),
    MinimumThroughput: integer('Failures, or calls, needed to open the breaker.', {
      formerly: ['ExceptionsAllowedBeforeBreaking'],
    }),
    BreakDuration: integer('Milliseconds for which it stays open.', { formerly: ['DurationOfBreak'] }),
    FailureRatio: decimal('The share of failures that opens it.'),
    SamplingDuration: integer('Milliseconds over which that share is counted.'),
    MaxRetries: integer('How often a failed call is repeated.'),
  },
  { inactive: "breakers, retries and this timeout are not supported yet; the route's own Timeout applies" },
);

export const qos: Policy = {
  name: 'qos',
  routeOptions: { QoSOptions },
  globalOptions: { QoSOptions: groupOf(QoSOptions) },
};
