import type { Resolved } from '../../config/options/option.ts';
import type { Report } from '../../config/report.ts';
import type { Policy } from '../../gateway/policy.ts';
import type { Reply } from '../../gateway/reply.ts';
import { isHostsFault, refuse } from '../../gateway/reply.ts';
import { andThen } from '../../gateway/step.ts';
import { plural } from '../../text.ts';
import type { BreakerSettings } from './breaker.ts';
import { Breaker } from './breaker.ts';
import { globalOptions, qosOptions, routeOptions } from './options.ts';
import { RetryBudget, retrying } from './retries.ts';

type Options = Resolved<typeof qosOptions>;

const USUAL_FAILURES = [500, 501, 502, 503, 504, 505, 506, 507, 508];

/** The timeout and the breaker. The breaker sees how a request ends, after its retries. */
export const qos: Policy = {
  name: 'qos',
  routeOptions,
  globalOptions,
  prepare: (gateway) => (route) => {
    const { resources, clock, log, report } = gateway;
    const options = route.merged('QoSOptions', qosOptions);
    if (options === undefined) return undefined;
    const timeout = options.Timeout > 0 ? options.Timeout : undefined;
    if (timeout === undefined && options.MinimumThroughput <= 0 && options.FailureRatio <= 0) return undefined;

    const settings = breakerSettings(options, report);
    const { name } = route;
    const tell = (isOpen: boolean): void =>
      isOpen ? log.warn({ route: name }, 'A breaker opened') : log.info({ route: name }, 'A breaker closed');
    const breaker = resources.keep(
      ['breaker', name, route.hosts.map(({ id }) => id), route.serviceName, settings],
      () => new Breaker(settings, clock, tell),
    );
    const failing = new Set(options.FailureStatusCodes ?? USUAL_FAILURES);
    const hasFailed = (reply: Reply): boolean | undefined =>
      reply.failure === undefined
        ? failing.has(reply.status === 200 && isHostsFault(reply) ? 503 : reply.status)
        : isHostsFault(reply) || undefined;

    return {
      run(exchange, next) {
        const ticket = breaker.admit();
        if (ticket === undefined) {
          const reply = refuse('CIRCUIT_OPEN', 'the breaker is open');
          reply.headers.add('Retry-After', String(Math.ceil(breaker.opensIn / 1000)));
          return reply;
        }
        exchange.outgoing.timeout = timeout;
        return andThen(next(exchange), (reply) => {
          breaker.record(ticket, hasFailed(reply));
          return reply;
        });
      },
      inspect: () => ({ breaker: { state: breaker.state, opensIn: breaker.opensIn } }),
      describe() {
        const { threshold, ratio, sampling, breakTime } = settings;
        const when =
          ratio === 0
            ? `${plural(threshold, 'failure')} in a row`
            : `${ratio * 100}% of ${threshold} or more calls in ${sampling} ms fail`;
        return `${timeout === undefined ? 'Breaks' : `Cuts the wait to ${timeout} ms, and breaks`} for ${breakTime} ms after ${when}.`;
      },
    };
  },
};

export const retry: Policy = {
  name: 'retry',
  prepare: (gateway) => (route) => {
    const options = route.merged('QoSOptions', qosOptions);
    if (!options?.MaxRetries) return undefined;
    const { MaxRetries: most, RetryDelay: delay, RetryUnsafeMethods: repeatsUnsafe, RetryBudget: share } = options;
    if (share < 0)
      gateway.report.error(
        'VALUE_INVALID',
        gateway.report.at(options, 'RetryBudget'),
        'RetryBudget is below 0.',
        'Write 0.2 for a fifth.',
      );
    const budget = gateway.resources.keep(
      ['retry budget', route.name, share],
      () => new RetryBudget(share, gateway.clock),
    );
    return {
      run: retrying({ most, delay, repeatsUnsafe }, budget, gateway),
      describe: () =>
        `Repeats a failed call up to ${plural(most, 'time')}, on another host if there is one${repeatsUnsafe ? '' : ', if that is safe'}.`,
    };
  },
};

function breakerSettings(options: Options, report: Report): BreakerSettings {
  const { MinimumThroughput, FailureRatio, SamplingDuration, BreakDuration } = options;
  const isSeconds = BreakDuration > 0 && BreakDuration < 100;
  if (isSeconds) {
    const place = report.at(options, 'BreakDuration');
    report.warn(
      'VALUE_DOUBTFUL',
      place,
      `${place?.name} is in milliseconds, but ${BreakDuration} is read as seconds.`,
      `Write ${BreakDuration * 1000}.`,
    );
  }
  if (FailureRatio > 1)
    report.warn(
      'VALUE_DOUBTFUL',
      report.at(options, 'FailureRatio'),
      'FailureRatio is above 1, so 0.5 is used, as in Ocelot.',
      'Write a share, such as 0.25.',
    );
  return {
    threshold: MinimumThroughput > 0 ? MinimumThroughput : 100,
    ratio: FailureRatio > 1 ? 0.5 : Math.max(FailureRatio, 0),
    sampling: SamplingDuration > 0 ? SamplingDuration : qosOptions.SamplingDuration.default,
    breakTime: isSeconds ? BreakDuration * 1000 : BreakDuration > 0 ? BreakDuration : qosOptions.BreakDuration.default,
  };
}
