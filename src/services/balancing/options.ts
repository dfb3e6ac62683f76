import { section } from '../../config/options/containers.ts';
import { groupOf } from '../../config/options/group.ts';
import { integer, scalar, text } from '../../config/options/scalars.ts';

export const BALANCERS = ['NoLoadBalancer', 'RoundRobin', 'LeastConnection', 'CookieStickySessions'] as const;

const balancerType = scalar('text', { anyOf: [{ enum: BALANCERS }, { type: 'string' }] }, (written) => {
  const name = written
    .trim()
    .toLowerCase()
    .replace(/^noloadbalance$/, 'noloadbalancer');
  return BALANCERS.find((candidate) => candidate.toLowerCase() === name) ?? written.trim();
});

export const balancerOptions = {
  Type: balancerType(
    "`RoundRobin`, `LeastConnection`, `CookieStickySessions`, a plugin's balancer, or `NoLoadBalancer`, which takes the first host that accepts. Unset, it is that, or `RoundRobin` where hosts have weights.",
  ),
  Key: text("The cookie that `CookieStickySessions` reads. With the type `Custom`, the name of a plugin's balancer.", {
    default: '.AspNetCore.Session',
  }),
  Expiry: integer('Milliseconds of silence after which a sticky session is placed anew. 0 or less means the default.', {
    default: 1_200_000,
  }),
};

export const routeOptions = {
  LoadBalancerOptions: section('How requests are spread over the hosts.', balancerOptions),
  LoadBalancer: balancerType('The old spelling of `LoadBalancerOptions.Type`.'),
};

export const globalOptions = { LoadBalancerOptions: groupOf(routeOptions.LoadBalancerOptions) };
