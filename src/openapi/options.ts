import { list, map, section } from '../config/options/containers.ts';
import type { Resolved } from '../config/options/option.ts';
import { flag, integerIn, text, url } from '../config/options/scalars.ts';
import { ownPath } from '../gateway/own-path-options.ts';

export const docsRouteOptions = {
  SwaggerKey: text('Ties the route to an entry of `SwaggerEndPoints`, whose operations it then shows.'),
  VirtualDirectory: text("A prefix of the downstream template that the service's document leaves out."),
  ParametersMap: map(text("For an aggregate's docs: the service's name for each placeholder of this route.")),
};

const versionOptions = {
  Name: text('Its title in the list.'),
  Version: text('Its version.', { default: 'v1' }),
  Url: text('Where it is.'),
  Service: section('Or the service that has it.', {
    Name: text("The service's name in the registry."),
    Path: text("The document's path. Unset, it is `/swagger/{Version}/swagger.json`."),
  }),
  File: text('Or the file that holds it.'),
};

export const endPointOptions = {
  Key: text('The name that routes give as `SwaggerKey`. Letter case counts.'),
  KeyToPath: text('Older versions of the add-on write it. It is always made from `Key`.'),
  Config: list(section('One document for each version.', versionOptions)),
  Headers: map(text('Sent with the request for a document.')),
  VersionPlaceholder: text('The placeholder that stands for the version.', { default: '{version}' }),
  TransformByOcelotConfig: flag('`false` serves the document untouched, and leaves it out of the merged one.', {
    default: true,
  }),
  HostOverride: text('The server to advertise, in place of the gateway.'),
  RemoveUnusedComponentsFromScheme: flag('Schemas and tags that nothing uses are left out.', { default: true }),
  TakeServersFromDownstreamService: flag("Keep the service's own servers, and put no base path before its paths.", {
    default: false,
  }),
};

export const docsOptions = {
  Enabled: flag('`false` serves no docs. `margay openapi` still works.', { default: true }),
  Path: ownPath('Where the page is. Documents are under `{Path}/docs/`.', { default: '/swagger' }),
  Title: text('The title of the page and of the merged document.', { default: 'APIs' }),
  ServerUrl: url("The gateway's public address. Unset, it is the one that the reader used."),
  ClientId: text('The client through which readers sign in, with PKCE.'),
  AuthenticationProviderKeys: list(
    text('Schemes that a reader of the documents must satisfy. Unset, they are public.'),
    { protects: true, formerly: ['AuthenticationProviderKey'] },
  ),
  AllowedScopes: list(text("A reader's token must have one of these."), { protects: true }),
  RoutedDocuments: list(
    section('Documents that a route already serves.', {
      Name: text('Its title in the list.'),
      Url: text('Its path on the gateway, such as `/goods/swagger.json`.'),
    }),
  ),
  CacheSeconds: integerIn(0, 86_400)('How long a document is kept before it is fetched again.', { default: 60 }),
  MaxDocumentSize: integerIn(1, 2 ** 28)('Bytes of a document in JSON. One in YAML may have a quarter of that.', {
    default: 16_000_000,
  }),
};

export type DocsSettings = Resolved<typeof docsOptions>;
export type EndPointSettings = Resolved<typeof endPointOptions>;

export const docsGlobalOptions = {
  SwaggerOptions: section('API docs. They are served when a document is listed.', docsOptions),
};
export const docsSections = {
  SwaggerEndPoints: list(section("SwaggerForOcelot's list of documents.", endPointOptions)),
};
