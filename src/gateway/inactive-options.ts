import { list, map, section } from '../config/options/containers.ts';
import { flag, text } from '../config/options/scalars.ts';

const NO_SWAGGER = 'API docs are not supported yet';

/** Known, so that `check` can tell them from slips, though nothing acts on them. */
export const inactiveRouteOptions = {
  SwaggerKey: text('Ties the route to an entry of `SwaggerEndPoints`.', { inactive: NO_SWAGGER }),
  VirtualDirectory: text('A prefix to take off the downstream template in API docs.', { inactive: NO_SWAGGER }),
  ParametersMap: map(text("Placeholder names in an aggregate's API docs."), { inactive: NO_SWAGGER }),
};

export const inactiveGlobalOptions = {
  AdministrationPath: text('Where the admin API answers.', {
    inactive: 'the admin API needs a top-level Administration section, with a Path and a Secret or Scheme',
  }),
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
};
