import { list, section } from '../../../config/options/containers.ts';
import { flag, integerIn, text } from '../../../config/options/scalars.ts';
import { destinationOptions } from '../../../gateway/options.ts';
import { versionOptions } from '../../../transport/options.ts';

export const dynamicOptions = {
  Enabled: flag(
    'Unset, it is on as in Ocelot: where there are no routes, and the provider has a `Port`. `DynamicRoutes` or this section turn it on too.',
  ),
  AllowedServices: list(
    text(
      'The services that callers may name, beside those in `DynamicRoutes`. A final `*` stands for any ending. Unset, it is all.',
    ),
    { protects: true },
  ),
  MaxServices: integerIn(1, 100_000)('Services that callers can make the gateway follow at one time.', {
    default: 200,
  }),
};

/** As in Ocelot, routes do not inherit these. */
export const dynamicDefaults = {
  DownstreamScheme: { ...destinationOptions.DownstreamScheme, doc: 'The scheme of dynamic routes.' },
  DownstreamHttpVersion: { ...versionOptions.DownstreamHttpVersion, doc: 'The HTTP version of dynamic routes.' },
  DownstreamHttpVersionPolicy: { ...versionOptions.DownstreamHttpVersionPolicy, doc: 'Their version policy.' },
};

export const dynamicGlobalOptions = {
  ...dynamicDefaults,
  DynamicRoutingOptions: section(
    'Sends `/{service}/{rest}` to `/{rest}` on that service, where there are no routes.',
    dynamicOptions,
  ),
};
