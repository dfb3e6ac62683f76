import { section } from '../../config/options/containers.ts';
import { groupOf } from '../../config/options/group.ts';
import { InvalidValue, integer, scalar, text } from '../../config/options/scalars.ts';
import { joinWords, quote } from '../../text.ts';

const TYPES = ['NoLoadBalancer', 'RoundRobin', 'LeastConnection', 'CookieStickySessions'] as const;

export type BalancerType = (typeof TYPES)[number];

const balancerType = scalar(
  joinWords(TYPES, 'or'),
  { anyOf: [{ enum: TYPES }, { type: 'string' }] },
  (written): BalancerType => {
    const name = written
      .trim()
      .toLowerCase()
      .replace(/^noloadbalance$/, 'noloadbalancer');
    const type = TYPES.find((candidate) => candidate.toLowerCase() === name);
    if (type !== undefined) return type;
    throw new InvalidValue(
      `no balancer is called ${quote(written)}.`,
      `Use ${joinWords(TYPES, 'or')}.`,
      'EXTENSION_UNDEFINED',
    );
  },
);

export const balancerOptions = {
  Type: balancerType(
    'How a host is chosen. `NoLoadBalancer`, also spelt `NoLoadBalance`, takes the first that accepts.',
    { default: 'NoLoadBalancer' },
  ),
  Key: text('The cookie that `CookieStickySessions` reads.', { default: '.AspNetCore.Session' }),
  Expiry: integer('Milliseconds of silence after which a sticky session is placed anew. 0 or less means the default.', {
    default: 1_200_000,
  }),
};

export const routeOptions = {
  LoadBalancerOptions: section('How requests are spread over the hosts.', balancerOptions),
  LoadBalancer: balancerType('The old spelling of `LoadBalancerOptions.Type`.'),
};

export const globalOptions = { LoadBalancerOptions: groupOf(routeOptions.LoadBalancerOptions) };
