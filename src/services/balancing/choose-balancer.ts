import { hash } from 'node:crypto';
import { resolve } from '../../config/options/option.ts';
import type { Node } from '../../config/source/tree.ts';
import type { GatewayContext, RouteContext } from '../../gateway/policy.ts';
import { pluginBalancer } from '../../plugins/adapters.ts';
import type { HostList } from '../host-list.ts';
import type { Balancer } from './balancers.ts';
import { firstHost, LeastConnection, RoundRobin, stickyBalancer } from './balancers.ts';
import { BALANCERS, balancerOptions, globalOptions, routeOptions } from './options.ts';
import { tiesIn } from './ties.ts';

export interface ChosenBalancer {
  readonly name: string;
  readonly isPlugins?: boolean;
  /** Each version of a gradual release takes its own turns. */
  of(version: string | undefined): Balancer;
}

const MOST_VERSIONS = 100;

export function chooseBalancer(gateway: GatewayContext, route: RouteContext, hosts: HostList): ChosenBalancer {
  const { report, resources } = gateway;
  const own = route.own(routeOptions);
  const oldSpelling = { Type: own.LoadBalancer };
  if (own.LoadBalancer !== undefined)
    report.remember(oldSpelling, {
      node: undefined,
      children: new Map([['Type', report.at(own, 'LoadBalancer') as Node]]),
    });
  const layers = [
    oldSpelling,
    own.LoadBalancerOptions,
    route.within(gateway.global(globalOptions).LoadBalancerOptions),
  ];
  const options = resolve(balancerOptions, layers, report);
  const isWeighted = route.hosts.some(({ weight }) => weight !== route.hosts[0]?.weight && weight > 0);
  const { Type: name = isWeighted ? 'RoundRobin' : 'NoLoadBalancer', Key, Expiry } = options;

  function perVersion<Kept>(
    identity: readonly unknown[],
    create: () => Kept,
    use: (kept: Kept, version: string | undefined) => Balancer,
  ): ChosenBalancer {
    const versions = resources.keep([name, ...identity], () => new Map<string | undefined, Kept>());
    return {
      name,
      of(version) {
        const kept = versions.get(version) ?? create();
        if (versions.size >= MOST_VERSIONS) versions.clear();
        versions.set(version, kept);
        return use(kept, version);
      },
    };
  }

  switch (name) {
    case 'NoLoadBalancer':
      if (isWeighted && route.hosts.every(({ version }) => version === undefined))
        report.warn(
          'SETTING_INACTIVE',
          report.at(options, 'Type'),
          "NoLoadBalancer takes the first host, so the hosts' weights have no effect.",
          'Use RoundRobin.',
        );
      return { name, of: () => firstHost };
    case 'RoundRobin':
      // As in Ocelot, the routes to one discovered service share their turns.
      return perVersion(
        [route.hosts.length > 0 && route.name, hosts.identity],
        () => new RoundRobin(),
        (kept) => kept,
      );
    case 'LeastConnection':
      return perVersion(
        [route.name, hosts.identity],
        () => new LeastConnection(),
        (kept) => kept,
      );
    case 'CookieStickySessions': {
      const expiry = Expiry > 0 ? Expiry : balancerOptions.Expiry.default;
      const ties = gateway.once(tiesIn);
      const group = hash('sha256', JSON.stringify([Key, hosts.identity]), 'base64url');
      return perVersion(
        [group],
        () => new RoundRobin(),
        (newcomers, version) => stickyBalancer(ties, newcomers, { scope: `${group} ${version}`, cookie: Key, expiry }),
      );
    }
    default: {
      const isByKey = name.toLowerCase() === 'custom' && gateway.plugins.find('balancers', name) === undefined;
      const extension = gateway.plugins.require(
        'balancers',
        isByKey ? Key : name,
        report.at(options, isByKey ? 'Key' : 'Type'),
        BALANCERS,
      );
      const balancer =
        extension === undefined || gateway.rehearsal !== undefined ? firstHost : pluginBalancer(extension);
      return { name: extension?.label.replace('the', 'The') ?? name, isPlugins: true, of: () => balancer };
    }
  }
}
