import type { Clock } from '../clock.ts';
import type { Fields, Resolved, Values } from '../config/options/option.ts';
import type { Configuration } from '../config/read.ts';
import type { Report } from '../config/report.ts';
import type { Node } from '../config/source/tree.ts';
import type { Plugins } from '../plugins/plugins.ts';
import type { WrittenAccess } from '../policies/authenticate/options.ts';
import type { RouteTable } from '../routing/route-table.ts';
import type { Log } from '../telemetry/log.ts';
import type { Crew } from '../workers/crew.ts';
import type { Observer } from './observer.ts';
import type { Resources } from './resources.ts';
import type { NamedStep, Route, RouteOutline } from './route.ts';
import type { RouteBuilder } from './route-builder.ts';
import type { Step } from './step.ts';

/** One feature: the settings that it declares, and what it makes of them. */
export interface Policy {
  readonly name: string;
  readonly routeOptions?: Fields;
  readonly globalOptions?: Fields;
  /** Top-level sections. */
  readonly sections?: Fields;
  /**
   * Runs once for each configuration, and what it returns once for each route. Neither may open a socket or set a
   * timer: `check` and `explain` run them too. A route that gets no step pays nothing.
   */
  prepare?(gateway: GatewayContext): (route: RouteContext, earlier: readonly NamedStep[]) => Step | undefined;
  /** Paths that it answers itself. They come before all routes. */
  ownPaths?(gateway: GatewayContext, built: Built): readonly OwnPath[];
  observers?(gateway: GatewayContext): readonly Observer[];
  /** Its global options hold on every policy's own paths too. */
  readonly coversOwnPaths?: boolean;
  /** It shapes what the caller gets, so it runs for an aggregate and not for its parts, and also where no route matches. */
  readonly facesCaller?: boolean;
  /** Its step needs nothing that a placeholder captured, so it can judge the caller ahead of an aggregate's follow-up calls. */
  readonly screens?: boolean;
}

export interface OwnPath {
  readonly template: string;
  /** The setting that asks for it. */
  readonly place: Node | undefined;
  readonly step: Step;
  /** Listeners of its own. It then answers only there, and they serve no route. */
  readonly urls?: string | undefined;
  /** It answers only where no route does. */
  readonly yields?: boolean;
  /** It answers on every listener and under any host name, with no policy before it. */
  readonly isProbe?: boolean;
  /** Who may call it. */
  readonly access?: WrittenAccess | undefined;
}

/** What is there by the time that own paths are made. */
export interface Built {
  readonly routes: readonly Route[];
  readonly builder: RouteBuilder;
  /** Not before the configuration is compiled. */
  table(): RouteTable<Route>;
}

export interface GatewayContext {
  readonly configuration: Configuration;
  readonly report: Report;
  readonly resources: Resources;
  readonly clock: Clock;
  readonly log: Log;
  readonly variables: Readonly<Record<string, string | undefined>>;
  /** Set under `explain`, where nothing may touch the network. */
  readonly rehearsal: Rehearsal | undefined;
  readonly plugins: Plugins;
  readonly crew: Crew;
  /** The result of `make`, which runs once for each configuration. */
  once<Value>(make: (gateway: GatewayContext) => Value): Value;
  /** Every route as written, sound or not. */
  writtenRoutes<Declared extends Fields>(fields: Declared): readonly Values<Declared>[];
  sections<Declared extends Fields>(fields: Declared): Values<Declared>;
  /** What `GlobalConfiguration` says, with defaults. */
  global<Declared extends Fields>(fields: Declared): Resolved<Declared>;
}

export interface Rehearsal {
  /** Claims to take as those of a valid token. */
  readonly claims: Readonly<Record<string, unknown>> | undefined;
}

/** A global object that reaches only the routes named in its `RouteKeys`, or all if it names none. */
export interface Group {
  readonly RouteKeys?: readonly string[];
}

export interface RouteContext extends RouteOutline {
  /** False where a template was refused and a stand-in is used, so checks against the templates would mislead. */
  readonly isSound: boolean;
  /** What the route itself says. */
  own<Declared extends Fields>(fields: Declared): Values<Declared>;
  /** Each field from the route, else from `GlobalConfiguration`, else its default. */
  inherited<Declared extends Fields>(fields: Declared): Resolved<Declared>;
  /** The section `key`, each field from the route, else from the global one if that reaches it. Nothing if neither is there. */
  merged<Declared extends Fields>(key: string, fields: Declared): Resolved<Declared> | undefined;
  /** `group`, if it reaches this route. */
  within<Options extends Group>(group: Options | undefined): Options | undefined;
}
