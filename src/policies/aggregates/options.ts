import { list, section } from '../../config/options/containers.ts';
import type { Resolved, Values } from '../../config/options/option.ts';
import { integerIn, oneOf, text } from '../../config/options/scalars.ts';
import { matchOptions } from '../../gateway/options.ts';
import { jsonPath } from './json-path.ts';

const followUp = section('Calls that are made for each value in the first reply.', {
  RouteKey: text('The route to call.', { formerly: ['ReRouteKey'] }),
  JsonPath: jsonPath('Finds the values, as `$[*].userId` does.'),
  Parameter: text('The placeholder that each fills.'),
});

/** Valid on an aggregate and under `GlobalConfiguration`. */
export const joinOptions = {
  OnPartFailure: oneOf(
    'Embed',
    'Fail',
    'Report',
  )(
    "`Embed`, as in Ocelot, fails the whole on the gateway's own errors and takes a service's error as its part. `Fail` fails it on those too. `Report` makes a failed part `null` and names it in `_errors`.",
    { default: 'Embed' },
  ),
  MaxPartSize: integerIn(1, 2 ** 28)("Bytes of an aggregate's part, decompressed; past it, 502.", {
    default: 16_000_000,
  }),
  MaxAggregateSize: integerIn(1, 2 ** 28)('The same for all its parts together.', { default: 64_000_000 }),
  MaxFollowUpCalls: integerIn(1, 10_000)('Calls that `RouteKeysConfig` may cause for one request; past it, 502.', {
    default: 100,
  }),
};

export type JoinSettings = Resolved<typeof joinOptions>;

export const aggregateOptions = {
  ...matchOptions,
  RouteKeys: list(text('The `Key`s of the routes to call, in the order of the reply.'), { formerly: ['ReRouteKeys'] }),
  RouteKeysConfig: list(followUp, { formerly: ['ReRouteKeysConfig'] }),
  Aggregator: text("The name of a plugin's aggregator, which builds the reply."),
  ...joinOptions,
  Description: text('A note for people.'),
};

export type WrittenAggregate = Values<typeof aggregateOptions>;
