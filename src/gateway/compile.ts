import type { Clock } from '../clock.ts';
import { type Fields, type Resolved, resolve, type Values } from '../config/options/option.ts';
import { type ConfigurationInput, readConfiguration } from '../config/read.ts';
import { Report } from '../config/report.ts';
import { itemsOf, member } from '../config/source/tree.ts';
import { compileAggregates } from '../policies/aggregates/aggregates.ts';
import { policies } from '../policies/policies.ts';
import { RouteTable } from '../routing/route-table.ts';
import type { Log } from '../telemetry/log.ts';
import { quote } from '../text.ts';
import { allowedHosts } from './allowed-hosts.ts';
import { type coreSections, declaration } from './declaration.ts';
import { hostSections, listenerOptions } from './options.ts';
import { outlineOf, outlineOfOwnPath, type WrittenRoute } from './outline.ts';
import type { GatewayContext, Group, Rehearsal, RouteContext } from './policy.ts';
import { Resources } from './resources.ts';
import type { NamedStep, Route, RouteOutline } from './route.ts';
import { checkRoutes } from './route-checks.ts';
import { chain } from './step.ts';

export interface Surroundings {
  readonly clock: Clock;
  readonly log: Log;
  readonly rehearsal?: Rehearsal;
}

/** A configuration, ready to serve unless `context.report` holds errors. */
export interface Compiled {
  readonly context: GatewayContext;
  readonly table: RouteTable<Route>;
  readonly limits: Resolved<typeof listenerOptions>;
  readonly urls: string;
  readonly servesHost: ((host: string) => boolean) | undefined;
  /** Entries read, faulty ones included. */
  readonly counts: { readonly routes: number; readonly aggregates: number };
}

/** Files to compiled routes. It starts nothing, so `check`, `explain` and `serve` all come this way. */
export function compile(
  input: ConfigurationInput,
  { clock, log, rehearsal }: Surroundings,
  serving?: Compiled,
): Compiled {
  const report = new Report();
  const configuration = readConfiguration(input, declaration, report, serving?.context.configuration.files);
  const { Routes: written = [], GlobalConfiguration: global } = configuration.values as Values<typeof coreSections>;
  const context: GatewayContext = {
    configuration,
    report,
    resources: new Resources(serving?.context.resources),
    clock,
    log,
    variables: input.variables,
    rehearsal,
    writtenRoutes: <Declared extends Fields>() => written as readonly Values<Declared>[],
    sections: <Declared extends Fields>() => configuration.values as Values<Declared>,
    global: (fields) => resolve(fields, [global as Values<typeof fields>], report),
  };

  const compilers = policies.flatMap((policy) => (policy.prepare ? { policy, stepFor: policy.prepare(context) } : []));
  const stepsOf = (route: RouteContext, chosen = compilers): NamedStep[] =>
    chosen.flatMap(({ policy, stepFor }) => {
      const step = stepFor(route);
      return step === undefined ? [] : { ...step, policy: policy.name };
    });

  const routes: Route[] = [];
  for (const values of written) {
    const { isSound, ...outline } = outlineOf(values as WrittenRoute, report);
    const steps = stepsOf(routeContext({ ...outline, isSound }, values, global, report));
    if (isSound) routes.push(routeFrom(outline, steps, report.at(values as WrittenRoute, 'UpstreamPathTemplate')));
  }
  warnOfUnknownGroupKeys(global, written as readonly WrittenRoute[], report);

  const covering = compilers.filter(({ policy }) => policy.coversOwnPaths);
  const own = policies.flatMap(({ name, ownPaths }) =>
    (ownPaths?.(context) ?? []).map(({ template, place, step }) => {
      const outline = outlineOfOwnPath(template);
      const before = stepsOf(routeContext({ ...outline, isSound: true }, {}, global, report), covering);
      return routeFrom(outline, [...before, { ...step, policy: name }], place);
    }),
  );

  const all = [...routes, ...compileAggregates(context)];
  const table = new RouteTable([...own, ...all]);
  checkRoutes(all, table, report);

  const { Urls, AllowedHosts } = resolve(hostSections, [context.sections(hostSections)], report);
  const count = (key: string): number => itemsOf(member(configuration.tree, key)).length;
  const counts = { routes: count('Routes'), aggregates: count('Aggregates') };
  return {
    context,
    table,
    limits: context.global(listenerOptions),
    urls: Urls,
    servesHost: allowedHosts(AllowedHosts),
    counts,
  };
}

function routeFrom(outline: RouteOutline, steps: readonly NamedStep[], place: Route['place']): Route {
  return { ...outline, steps, handle: chain(steps), isAggregate: false, place };
}

function routeContext(
  outline: RouteOutline & { isSound: boolean },
  own: object,
  global: object | undefined,
  report: Report,
): RouteContext {
  return {
    ...outline,
    own: <Declared extends Fields>() => own as Values<Declared>,
    inherited: (fields) => resolve(fields, [own, global] as Values<typeof fields>[], report),
    within: (group) =>
      !group?.RouteKeys?.length || (outline.key !== undefined && group.RouteKeys.includes(outline.key))
        ? group
        : undefined,
  };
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
