import { list, section } from '../../config/options/containers.ts';
import { InvalidValue, scalar, text } from '../../config/options/scalars.ts';
import { destinationOptions, matchOptions } from '../../gateway/options.ts';
import { nameOf, ruleOf, STAND_IN } from '../../gateway/outline.ts';
import type { GatewayContext } from '../../gateway/policy.ts';
import { refuse } from '../../gateway/reply.ts';
import type { NamedStep, Route } from '../../gateway/route.ts';
import { chain } from '../../gateway/step.ts';
import { DownstreamTemplate } from '../../routing/downstream-template.ts';
import { quote } from '../../text.ts';

const NOT_YET = 'aggregates are not supported yet';

const aggregatorName = scalar<string>('text', { type: 'string' }, (written) => {
  throw new InvalidValue(
    `no aggregator is called ${quote(written)}.`,
    'Plugins are not supported yet; remove it.',
    'EXTENSION_UNDEFINED',
  );
});

const followUp = section('Calls that are made for each value in the first reply.', {
  RouteKey: text('The route to call.', { formerly: ['ReRouteKey'] }),
  JsonPath: text('Finds the values.'),
  Parameter: text('The placeholder that each fills.'),
});

export const aggregateSections = {
  Aggregates: list(
    section('One call that joins the replies of several routes.', {
      ...matchOptions,
      RouteKeys: list(text('The `Key`s of the routes to call.'), { formerly: ['ReRouteKeys'] }),
      RouteKeysConfig: list(followUp, { formerly: ['ReRouteKeysConfig'] }),
      Aggregator: aggregatorName('The name of a C# class that builds the reply. It is an error.'),
      Description: text('Text for API docs.'),
    }),
    { inactive: `${NOT_YET}, so their paths answer 501` },
  ),
};

// An aggregate keeps its place in the table, or its requests would fall to whatever route comes next.
const steps: NamedStep[] = [
  { policy: 'aggregate', run: () => refuse('NOT_SUPPORTED', NOT_YET), describe: () => 'Would join several routes.' },
];

export function compileAggregates(gateway: GatewayContext): Route[] {
  const { report } = gateway;
  const { Aggregates = [] } = gateway.sections(aggregateSections);
  const routesByKey = new Map<string | undefined, number>();
  for (const { Key } of gateway.writtenRoutes(destinationOptions))
    routesByKey.set(Key, (routesByKey.get(Key) ?? 0) + 1);

  return Aggregates.flatMap((written) => {
    const { RouteKeys: keys = [] } = written;
    keys.forEach((key, index) => {
      const count = routesByKey.get(key) ?? 0;
      if (count === 1) return;
      const cause = `The aggregate ${quote(nameOf(written))} needs one route with the Key ${quote(key)}, and ${count === 0 ? 'none has' : `${count} have`} it.`;
      report.error(
        'ROUTE_KEY_UNDEFINED',
        report.at(keys, index),
        cause,
        'Give exactly one route this Key; letter case counts.',
      );
    });
    const rule = ruleOf(written, report);
    if (rule === undefined) return [];
    return {
      name: nameOf(written),
      key: undefined,
      rule: { ...rule, methods: [...new Set(['GET', ...rule.methods])] },
      target: new DownstreamTemplate(STAND_IN, rule.template),
      method: undefined,
      serviceName: undefined,
      hosts: [],
      steps,
      handle: chain(steps),
      isAggregate: true,
      place: report.at(written, 'UpstreamPathTemplate'),
    };
  });
}
