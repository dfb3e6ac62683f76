import { list, section } from '../config/options/containers.ts';
import { groupOf } from '../config/options/group.ts';
import type { Fields, Option, Values } from '../config/options/option.ts';
import type { Report } from '../config/report.ts';
import type { LoadedPlugin } from '../plugins/load.ts';
import { aggregateOptions, joinOptions } from '../policies/aggregates/options.ts';
import { policies } from '../policies/policies.ts';
import { routeOptions as rateLimitOptions } from '../policies/rate-limit/options.ts';
import { kestrelSections } from './listeners/options.ts';
import { destinationOptions, hostSections, listenerOptions, matchOptions } from './options.ts';
import type { Policy } from './policy.ts';

function declaredBy(place: keyof Pick<Policy, 'routeOptions' | 'globalOptions' | 'sections'>): Fields {
  return Object.assign({}, ...policies.map((policy) => policy[place]));
}

const routeFields: Fields = {
  ...matchOptions,
  ...destinationOptions,
  ...declaredBy('routeOptions'),
};

/** The caller's path says where such a route matches, and the registry where it leads. */
const NOT_OF_DYNAMIC_ROUTES =
  /^(Upstream(Path|Http|Host|HeaderTemplates)|Downstream(Path|Host|Port)|Priority|RouteIsCaseSensitive|UseServiceDiscovery)/;

const dynamicRouteFields: Fields = {
  ...Object.fromEntries(Object.entries(routeFields).filter(([key]) => !NOT_OF_DYNAMIC_ROUTES.test(key))),
  RateLimitOptions: { ...rateLimitOptions.RateLimitOptions, formerly: ['RateLimitRule'] },
};

const globalFields: Fields = {
  ...declaredBy('globalOptions'),
  ...joinOptions,
  ...listenerOptions,
};

const facingCaller: Fields = Object.assign(
  {},
  ...policies.map((policy) => (policy.facesCaller ? policy.routeOptions : {})),
);

/** `added` are the sections that plugins declare. */
function coreSectionsWith(added: Readonly<Record<string, Fields>>) {
  const ofRoutes = Object.fromEntries(Object.entries(added).map(([key, fields]) => [key, section('', fields)]));
  const groups = Object.fromEntries(Object.entries(ofRoutes).map(([key, option]) => [key, groupOf(option)]));
  const aggregateFields = {
    ...facingCaller,
    ...ofRoutes,
    Metadata: routeFields.Metadata as Option<unknown>,
    ...aggregateOptions,
  };
  return {
    Routes: list(section('The routes.', { ...ofRoutes, ...routeFields }), { formerly: ['ReRoutes'] }),
    DynamicRoutes: list(
      section('Settings for services that are routed by name. Each takes the options of a route.', {
        ...ofRoutes,
        ...dynamicRouteFields,
      }),
      { formerly: ['DynamicReRoutes'] },
    ),
    GlobalConfiguration: section('What holds for all routes.', { ...groups, ...globalFields }),
    Aggregates: list(
      section('One call that joins the replies of several routes.', { ...aggregateOptions, ...aggregateFields }),
    ),
  };
}

export type CoreSections = Values<ReturnType<typeof coreSectionsWith>>;

/** Every setting that Margay knows. */
export const declaration: Fields = {
  ...coreSectionsWith({}),
  ...declaredBy('sections'),
  ...hostSections,
  ...kestrelSections,
};

/** The same, with the options of these plugins. */
export function declarationWith(plugins: readonly LoadedPlugin[], report: Report): Fields {
  const added: Record<string, Fields> = {};
  for (const { section: own, place } of plugins) {
    if (own === undefined) continue;
    const isTaken = Object.keys({ ...routeFields, ...globalFields, ...added }).some(
      (key) => key.toLowerCase() === own.key.toLowerCase(),
    );
    if (isTaken)
      report.error('PLUGIN_INVALID', place, `There is already a section ${own.key}.`, 'Give the plugin another name.');
    else added[own.key] = own.fields;
  }
  return Object.keys(added).length === 0 ? declaration : { ...declaration, ...coreSectionsWith(added) };
}
