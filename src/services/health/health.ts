import { section } from '../../config/options/containers.ts';
import { groupOf } from '../../config/options/group.ts';
import type { Resolved } from '../../config/options/option.ts';
import { flag, InvalidValue, integerIn, scalar } from '../../config/options/scalars.ts';
import type { GatewayContext, Policy, RouteContext } from '../../gateway/policy.ts';
import { quote } from '../../text.ts';
import { senderFor } from '../../transport/send.ts';
import type { HostList } from '../host-list.ts';
import { HostHealth } from './host-health.ts';
import { Probes } from './probes.ts';

const milliseconds = integerIn(10, 86_400_000);

const probePath = scalar('path', { type: 'string' }, (written) => {
  if (/^\/[!-~]*$/.test(written)) return written;
  throw new InvalidValue(`${quote(written)} is not a path.`, 'Write it as "/health".');
});

const healthOptions = {
  Enabled: flag('`false` turns the checks off. `true` alone turns on ejection, with no probes.', { default: true }),
  Path: probePath('Each host is probed with `GET` here, and is well if it answers 2xx. Unset means no probes.'),
  Port: integerIn(1, 65_535)("The port of the probes, if not the host's own."),
  Interval: milliseconds('Milliseconds between two probes of a host.', { default: 5000 }),
  Timeout: milliseconds('Milliseconds that a probe waits.', { default: 2000 }),
  UnhealthyThreshold: integerIn(1)('Failed probes in a row that take a host out.', { default: 2 }),
  HealthyThreshold: integerIn(1)('Good probes in a row that bring it back.', { default: 2 }),
  MaxFailures: integerIn(0)(
    'Real requests in a row that fail to connect, time out, or get 502, 503 or 504, and so eject a host. 0 means never.',
    { default: 5 },
  ),
  EjectionDuration: milliseconds(
    'Milliseconds for which it is ejected. After that, one more failure ejects it again.',
    { default: 30_000 },
  ),
};

export type HealthSettings = Resolved<typeof healthOptions>;

const routeOptions = {
  HealthCheckOptions: section('Keeps requests away from hosts that are not well.', healthOptions),
};
const globalOptions = { HealthCheckOptions: groupOf(routeOptions.HealthCheckOptions) };

/** It has no step of its own: balancing asks `healthOf`. */
export const health: Policy = { name: 'health', routeOptions, globalOptions };

/** Routes with the same hosts and settings share one, so a host is probed once however many routes lead to it. */
export function healthOf(gateway: GatewayContext, route: RouteContext, hosts: HostList): HostHealth | undefined {
  const { resources, clock, log } = gateway;
  const settings = route.merged('HealthCheckOptions', healthOptions);
  if (!settings?.Enabled) return undefined;

  const state = resources.keep(['health', hosts.identity, settings], () => new HostHealth(settings, clock, log));
  if (settings.Path !== undefined) {
    const sender = senderFor(gateway, route, 'aside');
    resources.keep(
      ['probes', hosts.identity, settings, sender.identity],
      () => new Probes(settings, hosts.whole ?? hosts, sender.send, state, clock),
    );
  }
  return state;
}
