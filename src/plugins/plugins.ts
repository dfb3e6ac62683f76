import type { Clock } from '../clock.ts';
import { anything } from '../config/options/containers.ts';
import type { Fields, Values } from '../config/options/option.ts';
import { resolve } from '../config/options/option.ts';
import type { Node } from '../config/source/tree.ts';
import type { GatewayContext, Group, RouteContext } from '../gateway/policy.ts';
import type { RouteOutline } from '../gateway/route.ts';
import type { Metadata, PluginLog } from '../plugin.ts';
import type { RouteRule } from '../routing/route-rule.ts';
import { joinWords, quote } from '../text.ts';
import type { Definition, LoadedPlugin } from './load.ts';
import { KINDS } from './load.ts';
import { metadataOf } from './metadata.ts';
import { globalOptions, metadataOptions, routeOptions } from './options.ts';
import { StartedPlugin } from './started-plugin.ts';

export type Kind = (typeof KINDS)[number];

/** What one plugin sees of one route. */
export interface RouteView {
  readonly metadata: Metadata;
  readonly options: Readonly<Record<string, unknown>>;
}

/** A plugin in one configuration. Times are in milliseconds. */
export interface PluginContext {
  readonly plugin: LoadedPlugin;
  readonly clock: Clock;
  readonly log: PluginLog;
  readonly timeout: number;
  readonly largestBody: number;
  /** With no route, it is the global view. */
  viewOf(route: RouteOutline | undefined): RouteView;
}

/** One function of a plugin. */
export interface Extension<Run> {
  /** Such as `the handler "Sign" of the plugin "audit"`. */
  readonly label: string;
  readonly run: Run;
  readonly context: PluginContext;
}

export type ExtensionOf<Of extends Kind> = Extension<NonNullable<Definition[Of]>[string]>;

const NOUNS: Readonly<Record<Kind, string>> = {
  handlers: 'handler',
  schemes: 'scheme',
  authorizers: 'authorizer',
  aggregators: 'aggregator',
  balancers: 'balancer',
  discoveryProviders: 'discovery provider',
  placeholders: 'placeholder',
};

/** The plugins of one configuration, and their extensions by name. */
export class Plugins {
  readonly contexts: PluginContext[] = [];
  private readonly byName = new Map<string, Extension<unknown>>();
  private readonly viewers: ((route: RouteContext) => void)[] = [];
  private readonly gateway: Omit<GatewayContext, 'plugins'>;

  constructor(loaded: readonly LoadedPlugin[], gateway: Omit<GatewayContext, 'plugins'>) {
    this.gateway = gateway;
    for (const plugin of loaded) {
      const context = this.contextOf(plugin);
      this.contexts.push(context);
      for (const kind of KINDS) {
        for (const [name, run] of Object.entries(plugin.definition[kind] ?? {})) {
          const rival = this.find(kind, name);
          if (rival !== undefined)
            gateway.report.error('PLUGIN_INVALID', plugin.place, `There is already ${rival.label}.`, 'Rename one.');
          this.byName.set(`${kind} ${name.toLowerCase()}`, {
            label: `the ${NOUNS[kind]} ${quote(name)} of the plugin ${quote(plugin.name)}`,
            run,
            context,
          });
        }
      }
    }
  }

  /** Names match in any letter case. */
  find<Of extends Kind>(kind: Of, name: string): ExtensionOf<Of> | undefined {
    return this.byName.get(`${kind} ${name.trim().toLowerCase()}`) as ExtensionOf<Of> | undefined;
  }

  namesOf(kind: Kind): string[] {
    return this.contexts.flatMap(({ plugin }) => Object.keys(plugin.definition[kind] ?? {}));
  }

  /** An unknown name is an error, never skipped: it may be what guards a route. */
  require<Of extends Kind>(
    kind: Of,
    name: string,
    place: Node | undefined,
    builtIn: readonly string[] = [],
  ): ExtensionOf<Of> | undefined {
    const extension = this.find(kind, name);
    if (extension !== undefined) return extension;
    const known = [...builtIn, ...this.namesOf(kind)];
    const remedy = `${known.length > 0 ? `Use ${joinWords(known, 'or')}, or define` : 'Define'} it under "${kind}" in a file that Plugins lists.`;
    return this.gateway.report.error(
      'EXTENSION_UNDEFINED',
      place,
      `No ${NOUNS[kind]} is called ${quote(name)}.`,
      remedy,
    );
  }

  /** Works out each plugin's options and metadata for a route. */
  prepareFor(route: RouteContext): void {
    for (const addView of this.viewers) addView(route);
  }

  private contextOf(plugin: LoadedPlugin): PluginContext {
    const { report, clock, log, resources } = this.gateway;
    const { name, section, definition } = plugin;
    const { Metadata, MetadataOptions, PluginTimeout, MaxPluginBodySize } = this.gateway.global(globalOptions);
    const reading = resolve(metadataOptions, [MetadataOptions], report);
    const group = section && (this.gateway.global({ [section.key]: anything('') })[section.key] as Group | undefined);
    const viewOver = (metadata: Node | undefined, options: RouteView['options'] | undefined): RouteView => ({
      metadata: metadataOf([metadata, Metadata, reading.Metadata], reading),
      options: Object.freeze(options ?? resolve(section?.fields ?? {}, [], report)),
    });
    const global = viewOver(undefined, resolve(section?.fields ?? {}, [group as Values<Fields>], report));
    const views = new WeakMap<RouteRule, RouteView>();
    this.viewers.push((route) => {
      const own = route.own(routeOptions);
      const view = viewOver(own.Metadata, section && route.merged(section.key, section.fields));
      views.set(route.rule, view);
      for (const [key, { required }] of Object.entries(definition.options ?? {})) {
        if (!required || view.options[key] !== undefined || report.at(own) === undefined) continue;
        report.error(
          'KEY_MISSING',
          report.at(own),
          `The plugin ${quote(name)} needs ${section?.key}.${key}.`,
          'Set it here, or under GlobalConfiguration.',
        );
      }
    });

    const writer =
      (level: keyof PluginLog): PluginLog['info'] =>
      (message, fields) =>
        log[level]({ ...fields, plugin: name }, String(message));
    const context: PluginContext = {
      plugin,
      clock,
      log: { info: writer('info'), warn: writer('warn'), error: writer('error') },
      timeout: PluginTimeout * 1000,
      largestBody: MaxPluginBodySize,
      viewOf: (route) => (route && views.get(route.rule)) ?? global,
    };
    if (definition.start !== undefined && this.gateway.rehearsal === undefined)
      resources.keep(['plugin', plugin.identity, global.options], () => new StartedPlugin(context));
    return context;
  }
}
