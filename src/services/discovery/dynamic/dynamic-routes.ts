import { section } from '../../../config/options/containers.ts';
import { resolve } from '../../../config/options/option.ts';
import type { Node } from '../../../config/source/tree.ts';
import { itemsOf, member } from '../../../config/source/tree.ts';
import type { CoreSections } from '../../../gateway/declaration.ts';
import type { WrittenRoute } from '../../../gateway/outline.ts';
import { outlineOf } from '../../../gateway/outline.ts';
import type { GatewayContext } from '../../../gateway/policy.ts';
import type { Reply } from '../../../gateway/reply.ts';
import { refuse } from '../../../gateway/reply.ts';
import { Resources } from '../../../gateway/resources.ts';
import type { Route, RouteOutline } from '../../../gateway/route.ts';
import { RouteBuilder, routeFrom } from '../../../gateway/route-builder.ts';
import { identityIn } from '../../../identity/identity.ts';
import { parseTemplate } from '../../../routing/template-syntax.ts';
import { storageIn } from '../../../storage/options.ts';
import { quote } from '../../../text.ts';
import { wantedService } from '../discovery.ts';
import { eurekaNameOf } from '../eureka/eureka.ts';
import { providerIn } from '../options.ts';
import { registryIn } from '../providers.ts';
import { ServiceWatch } from '../service-watch.ts';
import { NamedServices } from './named-services.ts';
import { dynamicDefaults, dynamicGlobalOptions, dynamicOptions } from './options.ts';

const UPSTREAM = parseTemplate('/{service}/{everything}');
const DOWNSTREAM = parseTemplate('/{everything}');
const SERVICE_NAME = /^[\w-][\w.-]{0,127}$/;

/** The one route of dynamic routing, if that is on. It hands each request to the route of the service that it names. */
export function dynamicRoute(gateway: GatewayContext, builder: RouteBuilder): Route | undefined {
  const { report, resources } = gateway;
  const { DynamicRoutes: entries = [], GlobalConfiguration: global = {} } = gateway.configuration
    .values as CoreSections;
  const { DynamicRoutingOptions: written, ...defaults } =
    gateway.sections({ GlobalConfiguration: section('', dynamicGlobalOptions) }).GlobalConfiguration ?? {};
  const options = resolve(dynamicOptions, [written], report);
  const source = gateway.once(registryIn);
  const provider = gateway.once(providerIn);
  const place = report.at(written ?? provider);
  if (
    source === undefined ||
    !(options.Enabled ?? isImplied(gateway, (written ?? entries[0]) !== undefined)) ||
    hasRoutes(gateway)
  ) {
    const unused = Object.keys(dynamicDefaults).map(
      (key) => defaults[key as keyof typeof defaults] && report.at(global, key as never),
    );
    for (const node of [
      ...unused,
      entries.length > 0 && report.at(entries),
      written && options.Enabled !== false && place,
    ]) {
      if (node)
        report.warn(
          'SETTING_INACTIVE',
          node,
          `${node.name} has no effect: as in Ocelot it is for dynamic routing, which needs a registry and no routes.`,
        );
    }
    return undefined;
  }
  const { registry } = source;
  const hasNamespaces = registry.reads.includes('namespace');
  const isAllowed = allowList(options.AllowedServices, gateway, place);

  /** Every spelling of one service gives one key, so that none slips past its entry. */
  function identify(
    name: string,
    namespace?: string,
  ): { key: string; ServiceName: string; ServiceNamespace: string | undefined } {
    const dot = hasNamespaces && namespace === undefined ? name.indexOf('.') : -1;
    const [space, ServiceName] = dot > 0 ? [name.slice(0, dot), name.slice(dot + 1)] : [namespace, name];
    const isUsual =
      !hasNamespaces || space === undefined || space.toLowerCase() === (registry.namespace ?? 'default').toLowerCase();
    const key = (isUsual ? ServiceName : `${space}.${ServiceName}`).toLowerCase();
    return { key, ServiceName, ServiceNamespace: isUsual ? undefined : space };
  }

  function build(key: string, entry: WrittenRoute, more: Partial<RouteOutline>, using = builder): Route {
    const usual = Object.fromEntries(
      Object.keys(dynamicDefaults).map((name) => [name, defaults[name as keyof typeof defaults]]),
    );
    const own = { ...usual, ...entry, UpstreamPathTemplate: UPSTREAM, DownstreamPathTemplate: DOWNSTREAM };
    const node = report.at(entry) ?? place;
    report.remember(own, { node, layers: [entry, global] });
    const outline = { ...outlineOf(own, gateway), name: `/${key}/{everything}`, ...more };
    return routeFrom(outline, using.stepsOf(outline, own, {}), node);
  }

  const listed = new Map<string, Route>();
  for (const entry of entries as readonly WrittenRoute[]) {
    const { key, ...service } = identify(entry.ServiceName ?? '', entry.ServiceNamespace);
    if (entry.ServiceName === undefined)
      report.error('KEY_MISSING', report.at(entry), 'This entry has no ServiceName.');
    else if (listed.has(key))
      report.error('ROUTE_REPEATED', report.at(entry), `Two entries are for the service ${quote(key)}.`);
    else listed.set(key, build(key, Object.assign(entry, hasNamespaces && service), {}));
  }
  for (const name of options.AllowedServices ?? []) {
    const { key, ...service } = identify(name);
    if (!name.endsWith('*') && !listed.has(key)) listed.set(key, build(key, service, { isInEveryGroup: true }));
  }
  // It serves nobody. Building it reports faults in the global options, and makes the state that all services share.
  const idle = new ServiceWatch(source, { name: '', namespace: undefined });
  const pattern = build('{service}', { ServiceName: '{service}' }, { isInEveryGroup: true, watch: idle });
  const named = resources.keep(
    ['named services', registry.identity, options.MaxServices, defaults.DownstreamScheme],
    () => new NamedServices(source, options.MaxServices),
  );

  function choose([name = '']: readonly string[]): Route | Reply {
    const { key, ...service } = identify(name);
    const known = listed.get(key);
    if (known !== undefined) return known;
    if (!SERVICE_NAME.test(name) || !SERVICE_NAME.test(service.ServiceName) || !isAllowed(key))
      return refuse('ROUTE_NOT_FOUND', 'dynamic routing does not allow this service');
    const wanted = wantedService(
      service.ServiceName,
      { ...service, DownstreamScheme: defaults.DownstreamScheme },
      registry,
    );
    const entry = named.obtain(key, wanted);
    if (typeof entry === 'string') return refuse('GATEWAY_BUSY', entry);
    if (entry.built?.owner !== gateway) {
      entry.built?.resources.abandon();
      const scope = new Resources(resources);
      const scoped = new RouteBuilder({ ...gateway, resources: scope }, global);
      const route = build(key, service, { isInEveryGroup: true, watch: entry.watch }, scoped);
      entry.built = { route, owner: gateway, resources: scope };
      if (gateway.rehearsal === undefined) scope.startAdded();
    }
    return entry.built.route;
  }

  const chosen = (): Route[] => [
    ...listed.values(),
    ...[...named.byName.values()].flatMap(({ built }) => (built?.owner === gateway ? built.route : [])),
  ];
  return { ...pattern, dynamic: { choose, chosen } };
}

function hasRoutes({ configuration: { tree } }: GatewayContext): boolean {
  return ['Routes', 'Aggregates'].some((key) => itemsOf(member(tree, key)).length > 0);
}

/** Ocelot's rule holds only for Ocelot's kind of file. Deleting the last stored route must not open every service. */
function isImplied(gateway: GatewayContext, isAskedFor: boolean): boolean {
  const { Port = 0, Registration, ConfigurationKey, Type } = gateway.once(providerIn);
  const hasOtherPurpose =
    Registration ?? ConfigurationKey ?? gateway.once(storageIn).Routes ?? gateway.once(identityIn);
  const { written, local } = gateway.configuration;
  return isAskedFor || (Port > 0 && Type !== 'Dns' && hasOtherPurpose === undefined && written === local);
}

function allowList(
  written: readonly string[] | undefined,
  gateway: GatewayContext,
  place: Node | undefined,
): (key: string) => boolean {
  const { report } = gateway;
  const provider = gateway.once(providerIn);
  const prefixes = (written ?? ['*'])
    .filter((name) => name.endsWith('*'))
    .map((name) => name.slice(0, -1).toLowerCase());
  const remedy = 'List them in DynamicRoutingOptions.AllowedServices.';
  if (provider.Type === 'Dns' && prefixes.length > 0)
    report.error(
      'VALUE_INVALID',
      place,
      'With Dns, callers could name any host on any network. Each service needs its whole name.',
      remedy,
    );
  else if (written === undefined)
    report.warn(
      'TARGET_EXPOSED',
      place,
      'With no routes, callers reach every service in the registry by its name.',
      remedy,
    );
  // The gateway's own name would make a loop, and `consul` is the registry's inner port.
  const own = provider.Type === 'Eureka' ? eurekaNameOf(gateway, provider) : (provider.Registration?.Name ?? 'margay');
  return (key) => key !== own.toLowerCase() && key !== 'consul' && prefixes.some((prefix) => key.startsWith(prefix));
}
