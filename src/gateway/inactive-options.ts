import { anything, list, map, section } from '../config/options/containers.ts';
import { flag, text } from '../config/options/scalars.ts';
import { NO_DISCOVERY } from '../services/discovery/options.ts';

const DYNAMIC_ONLY = `as in Ocelot it reaches only dynamic routes, and ${NO_DISCOVERY}`;
const NO_SWAGGER = 'API docs are not supported yet';

/** Known, so that `check` can tell them from slips, though nothing acts on them. */
export const inactiveRouteOptions = {
  SwaggerKey: text('Ties the route to an entry of `SwaggerEndPoints`.', { inactive: NO_SWAGGER }),
  VirtualDirectory: text('A prefix to take off the downstream template in API docs.', { inactive: NO_SWAGGER }),
  ParametersMap: map(text("Placeholder names in an aggregate's API docs."), { inactive: NO_SWAGGER }),
};

export const inactiveGlobalOptions = {
  DownstreamScheme: text('The scheme of dynamic routes.', { inactive: DYNAMIC_ONLY }),
  DownstreamHttpVersion: text('The HTTP version of dynamic routes.', { inactive: DYNAMIC_ONLY }),
  DownstreamHttpVersionPolicy: text('Their version policy.', { inactive: DYNAMIC_ONLY }),
  AdministrationPath: text('Where the admin API answers.', { inactive: 'the admin API is not supported yet' }),
};

const swaggerEndPoint = section("SwaggerForOcelot's list of documents.", {
  Key: text('The name that routes give as `SwaggerKey`.'),
  KeyToPath: text('Written by older versions of the add-on.'),
  Config: list(
    section('One document for each version.', {
      Name: text('Its title.'),
      Version: text('Its version.'),
      Url: text('Where it is.'),
      Service: section('Or the service that has it.', {
        Name: text("The service's name."),
        Path: text("The document's path."),
      }),
    }),
  ),
  VersionPlaceholder: text('The placeholder that stands for the version.'),
  TransformByOcelotConfig: flag('Whether paths are mapped through the routes.'),
  HostOverride: text('The server to advertise.'),
  RemoveUnusedComponentsFromScheme: flag('Whether unused schemas are pruned.'),
  TakeServersFromDownstreamService: flag("Whether the service's own servers are kept."),
});

export const inactiveSections = {
  SwaggerEndPoints: list(swaggerEndPoint, { inactive: NO_SWAGGER }),
  Eureka: anything("Steeltoe's Eureka client.", { inactive: NO_DISCOVERY }),
};
