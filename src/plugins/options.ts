import { anything, list, section } from '../config/options/containers.ts';
import { integerIn, text } from '../config/options/scalars.ts';

const Metadata = anything("Free data for plugins. A route's is laid over the global one, key by key.");

export const metadataOptions = {
  Separators: list(text('What separates the items of a list.'), { default: [','] }),
  TrimChars: list(text('What is trimmed off each item.'), { default: [' '] }),
  StringSplitOption: text('`None`, `RemoveEmptyEntries`, `TrimEntries`, or the last two joined by a comma.', {
    default: 'None',
  }),
  NumberStyle: text(
    ".NET's `NumberStyles`. `Integer` and `None` take whole numbers, `HexNumber` hexadecimal, and any other a decimal.",
    { default: 'Any' },
  ),
  CurrentCulture: text('The culture whose separators numbers have, such as `de-DE`.', { default: 'en-US' }),
  Metadata: anything('From Ocelot 23.3: the global metadata.'),
};

export const routeOptions = {
  Metadata,
  DelegatingHandlers: list(text("Names of plugins' handlers, the outermost first. Global ones come before a route's.")),
  Authorizers: list(
    text("Names of plugins' authorizers, all of which must allow the request. A route's add to the global ones."),
    { protects: true },
  ),
};

export const globalOptions = {
  ...routeOptions,
  MetadataOptions: section('How plugins read metadata.', metadataOptions),
  PluginTimeout: integerIn(1, 86_400)(
    'Seconds that a plugin may take, apart from its waits for `next` and for the caller; then 500.',
    { default: 10 },
  ),
  MaxPluginBodySize: integerIn(0, 2 ** 29)('Bytes of a body that a plugin reads, decompressed; past it, 413 or 502.', {
    default: 4_194_304,
  }),
};

export const pluginSections = {
  Plugins: list(text('Paths of TypeScript or JavaScript plugins, from the folder of this file.')),
};
