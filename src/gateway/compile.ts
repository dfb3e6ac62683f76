import type { Clock } from '../clock.ts';
import { type Fields, type Resolved, resolve, type Values } from '../config/options/option.ts';
import { type ConfigurationInput, readConfiguration } from '../config/read.ts';
import { Report } from '../config/report.ts';
import type { FileRecord } from '../config/source/file-record.ts';
import type { ObjectNode } from '../config/source/tree.ts';
import { itemsOf, member } from '../config/source/tree.ts';
import type { LoadedPlugin } from '../plugins/load.ts';
import { loadPlugins } from '../plugins/load.ts';
import { Plugins } from '../plugins/plugins.ts';
import { compileAggregate } from '../policies/aggregates/aggregates.ts';
import { policies } from '../policies/policies.ts';
import { RouteTable } from '../routing/route-table.ts';
import { dynamicRoute } from '../services/discovery/dynamic/dynamic-routes.ts';
import type { RouteStoreAddress } from '../stored-routes/address.ts';
import { routeStoreIn } from '../stored-routes/address.ts';
import type { Log } from '../telemetry/log.ts';
import type { LogLevel } from '../telemetry/log-level.ts';
import { logLevelIn } from '../telemetry/log-level.ts';
import { quote } from '../text.ts';
import type { Crew } from '../workers/crew.ts';
import { soleProcess } from '../workers/crew.ts';
import { allowedHosts } from './allowed-hosts.ts';
import type { CoreSections } from './declaration.ts';
import { declaration, declarationWith } from './declaration.ts';
import type { Endpoints } from './listeners/endpoints.ts';
import { readEndpoints } from './listeners/endpoints.ts';
import type { Observer } from './observer.ts';
import { hostSections, listenerOptions, matchOptions } from './options.ts';
import { outlineOf, outlineOfOwnPath, type WrittenRoute } from './outline.ts';
import type { OwnRoutes } from './own-routes.ts';
import { ownRoutesOf } from './own-routes.ts';
import type { GatewayContext, Group, Rehearsal } from './policy.ts';
import { preflightRouter } from './preflight.ts';
import { Resources } from './resources.ts';
import type { NamedStep, Route } from './route.ts';
import { RouteBuilder, routeFrom } from './route-builder.ts';
import { checkRoutes } from './route-checks.ts';
import type { Running } from './running.ts';
import { runningIn } from './running.ts';

export interface Surroundings {
  readonly clock: Clock;
  readonly log: Log;
  readonly crew?: Crew;
  readonly rehearsal?: Rehearsal;
}

/** A configuration, ready to serve unless `context.report` holds errors. */
export interface Compiled {
  readonly context: GatewayContext;
  readonly table: RouteTable<Route>;
  readonly own: OwnRoutes;
  readonly observers: readonly Observer[];
  readonly logLevel: LogLevel | undefined;
  /** The configuration's own routes and aggregates, as written. */
  readonly routes: readonly Route[];
  readonly running: Running;
  readonly routeStore: RouteStoreAddress | undefined;
  readonly limits: Resolved<typeof listenerOptions>;
  readonly urls: string;
  readonly endpoints: Endpoints;
  readonly servesHost: ((host: string) => boolean) | undefined;
  readonly routePreflight: ReturnType<typeof preflightRouter>;
  /** The steps around the 404 of a request that no route matches. */
  readonly unrouted: readonly NamedStep[];
  /** Entries read, faulty ones included. */
  readonly counts: { readonly routes: number; readonly aggregates: number };
}

/** The parts check the caller's address themselves, each by its own route's rules. */
const AROUND_AGGREGATES = ['forwarding', 'request-id', 'body-limit'];

/** Files to compiled routes. It starts nothing, so `check`, `explain` and `serve` all come this way. */
export function compile(input: ConfigurationInput, surroundings: Surroundings, serving?: Compiled): Compiled {
  const report = new Report();
  const context = contextOf(input, surroundings, report, serving?.context);
  const { configuration } = context;
  const { Routes: written = [], Aggregates = [], GlobalConfiguration: global } = configuration.values as CoreSections;
  const builder = new RouteBuilder(context, global);

  const routes: Route[] = [];
  for (const values of written) {
    const { isSound, ...outline } = outlineOf(values as WrittenRoute, context);
    const steps = builder.stepsOf(outline, values, { isSound });
    if (isSound) routes.push(routeFrom(outline, steps, report.at(values as WrittenRoute, 'UpstreamPathTemplate')));
  }
  warnOfUnknownGroupKeys(global, context.writtenRoutes(matchOptions), report);

  const aggregates = Aggregates.flatMap((values) => {
    const compiled = compileAggregate(values, routes, () => table, context);
    if (compiled === undefined) return [];
    const { outline, step } = compiled;
    const before = builder.stepsOf(outline, values, {
      applies: (policy) => policy.facesCaller || AROUND_AGGREGATES.includes(policy.name),
    });
    return routeFrom(
      outline,
      [
        ...before,
        {
          ...step,
          policy: 'aggregate',
          inspect: () => ({
            parts: routes
              .filter(({ key }) => key !== undefined && values.RouteKeys?.includes(key))
              .map(({ name }) => name),
          }),
        },
      ],
      report.at(values, 'UpstreamPathTemplate'),
      true,
    );
  });

  const all = [...routes, ...aggregates];
  const own = ownRoutesOf(context, { routes: all, builder, table: () => table });
  const dynamic = dynamicRoute(context, builder) ?? [];
  const table: RouteTable<Route> = new RouteTable(own.first.concat(all, dynamic));
  checkRoutes(all, table, report);

  const { Urls, AllowedHosts } = resolve(hostSections, [context.sections(hostSections)], report);
  const count = (key: string): number => itemsOf(member(configuration.tree, key)).length;
  const counts = { routes: count('Routes'), aggregates: count('Aggregates') };
  return {
    context,
    table,
    own,
    observers: policies.flatMap((policy) => policy.observers?.(context) ?? []),
    logLevel: logLevelIn(context),
    routes: all.concat(dynamic),
    running: context.once(runningIn),
    routeStore: routeStoreIn(context),
    routePreflight: preflightRouter(table),
    unrouted: builder.stepsOf(
      outlineOfOwnPath('/'),
      {},
      { applies: (policy) => policy.facesCaller || policy.name === 'forwarding' },
    ),
    limits: context.global(listenerOptions),
    urls: Urls,
    endpoints: readEndpoints(context),
    servesHost: allowedHosts(AllowedHosts),
    counts,
  };
}

function contextOf(
  input: ConfigurationInput,
  { clock, log, rehearsal, crew = soleProcess() }: Surroundings,
  report: Report,
  serving: GatewayContext | undefined,
): GatewayContext {
  const resources = new Resources(serving?.resources);
  let loaded: LoadedPlugin[] = [];
  const extend = (tree: ObjectNode, files: FileRecord): Fields => {
    loaded = loadPlugins(tree, files, resources, report);
    return declarationWith(loaded, report);
  };
  const configuration = readConfiguration(input, declaration, report, extend, serving?.configuration.files);
  const { Routes = [], DynamicRoutes = [], GlobalConfiguration } = configuration.values as CoreSections;
  const allRoutes = [...Routes, ...DynamicRoutes];
  const made = new Map<unknown, unknown>();
  const bare: Omit<GatewayContext, 'plugins'> = {
    configuration,
    report,
    resources,
    clock,
    log,
    rehearsal,
    crew,
    variables: input.variables,
    writtenRoutes: <Declared extends Fields>() => allRoutes as readonly Values<Declared>[],
    sections: <Declared extends Fields>() => configuration.values as Values<Declared>,
    global: (fields) => resolve(fields, [GlobalConfiguration as Values<typeof fields>], report),
    once<Value>(make: (gateway: GatewayContext) => Value): Value {
      if (!made.has(make)) made.set(make, make(context));
      return made.get(make) as Value;
    },
  };
  const context: GatewayContext = { ...bare, plugins: new Plugins(loaded, bare) };
  return context;
}

/** A slip in a group's key leaves a route without the group's options, which may be its protection. */
function warnOfUnknownGroupKeys(global: object | undefined, routes: readonly WrittenRoute[], report: Report): void {
  const keys = new Set(routes.map(({ Key }) => Key));
  for (const [name, options] of Object.entries(global ?? {})) {
    const listed = (options as Group).RouteKeys ?? [];
    listed.forEach((key, index) => {
      if (keys.has(key)) return;
      const otherCase = [...keys].find((other) => other?.toLowerCase() === key.toLowerCase());
      const remedy =
        otherCase === undefined
          ? 'Give a route this Key, or take it off the list.'
          : `Letter case counts: did you mean ${quote(otherCase)}?`;
      report.warn(
        'ROUTE_KEY_UNDEFINED',
        report.at(listed, index),
        `No route has the Key ${quote(key)}, so ${name} reaches none by it.`,
        remedy,
      );
    });
  }
}
