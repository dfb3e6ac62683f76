import { list, section } from '../config/options/containers.ts';
import type { Fields, Option } from '../config/options/option.ts';
import { aggregateSections } from '../policies/aggregates/aggregates.ts';
import { policies } from '../policies/policies.ts';
import { routeOptions as rateLimitOptions } from '../policies/rate-limit/rate-limit.ts';
import { NO_DISCOVERY } from '../services/discovery.ts';
import { inactiveGlobalOptions, inactiveRouteOptions, inactiveSections } from './inactive-options.ts';
import { destinationOptions, hostSections, listenerOptions, matchOptions } from './options.ts';
import type { Policy } from './policy.ts';

function declaredBy(place: keyof Pick<Policy, 'routeOptions' | 'globalOptions' | 'sections'>): Fields {
  return Object.assign({}, ...policies.map((policy) => policy[place]));
}

const routeFields: Fields = {
  ...matchOptions,
  ...destinationOptions,
  ...declaredBy('routeOptions'),
  ...inactiveRouteOptions,
};

const DYNAMIC_ROUTE_KEYS = [
  ...[
    'ServiceName',
    'ServiceNamespace',
    'Key',
    'DownstreamScheme',
    'DownstreamHttpVersion',
    'DownstreamHttpVersionPolicy',
  ],
  ...['Timeout', 'Metadata', 'AuthenticationOptions', 'CacheOptions', 'HttpHandlerOptions', 'LoadBalancerOptions'],
  ...['QoSOptions', 'RateLimitOptions', 'RateLimiting'],
];

const dynamicRouteFields: Fields = {
  ...Object.fromEntries(DYNAMIC_ROUTE_KEYS.map((key) => [key, routeFields[key] as Option<unknown>])),
  RateLimitOptions: { ...rateLimitOptions.RateLimitOptions, formerly: ['RateLimitRule'] },
};

export const coreSections = {
  Routes: list(section('The routes.', routeFields), { formerly: ['ReRoutes'] }),
  GlobalConfiguration: section('What holds for all routes.', {
    ...declaredBy('globalOptions'),
    ...listenerOptions,
    ...inactiveGlobalOptions,
  }),
};

/** Every setting that Margay knows. */
export const declaration: Fields = {
  ...coreSections,
  ...declaredBy('sections'),
  ...hostSections,
  ...aggregateSections,
  DynamicRoutes: list(section('Settings for services that are routed by name.', dynamicRouteFields), {
    formerly: ['DynamicReRoutes'],
    inactive: NO_DISCOVERY,
  }),
  ...inactiveSections,
};
