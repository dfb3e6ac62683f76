import { resolve, type Values } from '../config/options/option.ts';
import { InvalidValue } from '../config/options/scalars.ts';
import type { Report } from '../config/report.ts';
import type { routeOptions as grpcRouteOptions } from '../policies/grpc/options.ts';
import { DownstreamTemplate } from '../routing/downstream-template.ts';
import { hostSpellings, OWN_PRIORITY, type RouteRule } from '../routing/route-rule.ts';
import { parseTemplate } from '../routing/template-syntax.ts';
import { UpstreamTemplate } from '../routing/upstream-template.ts';
import { type discoveryRouteOptions, providerIn, usesDiscovery } from '../services/discovery/options.ts';
import { throughServiceFabric } from '../services/discovery/service-fabric.ts';
import { isSecureScheme, readHost, type WrittenHost } from '../services/written-host.ts';
import { quote } from '../text.ts';
import { isToken } from './header-list.ts';
import { type destinationOptions, matchOptions } from './options.ts';
import type { GatewayContext } from './policy.ts';
import type { RouteOutline } from './route.ts';

export type WrittenRoute = Values<
  typeof matchOptions & typeof destinationOptions & typeof discoveryRouteOptions & typeof grpcRouteOptions
>;

/** Stands in for a template that was refused, so that the route's other settings are still checked. */
export const STAND_IN = parseTemplate('/');

export function outlineOf(written: WrittenRoute, gateway: GatewayContext): RouteOutline & { isSound: boolean } {
  const { report } = gateway;
  const errorsBefore = report.counts.error;
  const rule = ruleOf(written, report);
  // A gRPC method is its own path.
  const needsNoPath = written.GrpcOptions?.Method !== undefined && written.DownstreamPathTemplate === undefined;
  const own = {
    syntax: needsNoPath ? STAND_IN : required(written, 'DownstreamPathTemplate', report),
    hosts: hostsOf(written, report),
  };
  const provider = gateway.once(providerIn);
  const isOnFabric = provider.Type === 'ServiceFabric' && written.ServiceName !== undefined && own.hosts.length === 0;
  const { syntax, hosts } =
    isOnFabric && own.syntax ? throughServiceFabric(written, own.syntax, provider, report) : own;
  const isSound = rule !== undefined && syntax !== undefined && report.counts.error === errorsBefore;
  const usable = rule ?? {
    template: new UpstreamTemplate(STAND_IN, {}, false),
    methods: [],
    host: undefined,
    priority: 0,
  };
  const target = new DownstreamTemplate(isSound ? syntax : STAND_IN, usable.template);
  return {
    name: nameOf(written),
    key: written.Key,
    rule: usable,
    target,
    method: written.DownstreamHttpMethod,
    serviceName: written.ServiceName,
    // A copy has no spare room.
    hosts: hosts.slice(),
    isSound,
  };
}

/** A path that the gateway answers itself. */
export function outlineOfOwnPath(text: string): RouteOutline {
  const template = new UpstreamTemplate(parseTemplate(text), {}, false);
  return {
    name: text,
    key: undefined,
    rule: { template, methods: [], host: undefined, priority: OWN_PRIORITY },
    target: new DownstreamTemplate(STAND_IN, template),
    method: undefined,
    serviceName: undefined,
    hosts: [],
  };
}

export function ruleOf(written: Values<typeof matchOptions>, report: Report): RouteRule | undefined {
  const syntax = required(written, 'UpstreamPathTemplate', report);
  if (syntax === undefined) return undefined;
  const options = resolve(matchOptions, [written], report);
  const headers = options.UpstreamHeaderTemplates ?? {};
  for (const [name, value] of Object.entries(headers)) {
    const place = report.at(headers, name);
    if (!isToken(name)) report.error('VALUE_INVALID', place, `${quote(name)} is not a header name.`);
    if (/\(.*\|.*\)|\.[*+]|\\[dw]|\[.+\]|\{(?!header:)\w+\}/i.test(value)) {
      const remedy = 'Capture a value with {header:name}, and write one route for each alternative.';
      report.warn(
        'VALUE_DOUBTFUL',
        place,
        `${quote(value)} looks like a pattern, but is matched as literal text.`,
        remedy,
      );
    }
  }
  const host = options.UpstreamHost?.trim();
  if (host !== undefined && /[*/\s]/.test(host)) {
    report.warn(
      'ROUTE_UNREACHABLE',
      report.at(written, 'UpstreamHost'),
      `No request has the host ${quote(host)}.`,
      'Give one exact host name, with no scheme or wildcard.',
    );
  }
  try {
    const template = new UpstreamTemplate(syntax, headers, options.RouteIsCaseSensitive);
    return {
      template,
      methods: options.UpstreamHttpMethod ?? [],
      host: host === undefined ? undefined : hostSpellings(host)[1],
      priority: template.isCatchAll ? 0 : options.Priority,
    };
  } catch (error) {
    if (!(error instanceof InvalidValue)) throw error;
    return report.error(
      error.code,
      report.at(written, 'UpstreamPathTemplate'),
      `UpstreamPathTemplate: ${error.message}`,
      error.remedy,
    );
  }
}

/** Such as `GET,POST shop.example/orders/{id} [version: 2]`. */
export function nameOf({
  UpstreamHttpMethod,
  UpstreamHost,
  UpstreamPathTemplate,
  UpstreamHeaderTemplates,
}: Values<typeof matchOptions>): string {
  const headers = Object.entries(UpstreamHeaderTemplates ?? {}).map(
    ([name, value]) => ` [${name.toLowerCase()}: ${value}]`,
  );
  const methods = UpstreamHttpMethod?.length ? `${UpstreamHttpMethod.join(',')} ` : '';
  return `${methods}${UpstreamHost ?? ''}${UpstreamPathTemplate?.text ?? ''}${headers.sort().join('')}`;
}

function required<Written extends object, Key extends keyof Written & string>(
  written: Written,
  key: Key,
  report: Report,
): Written[Key] {
  if (written[key] === undefined && !report.refused(written, key)) {
    report.error('KEY_MISSING', report.at(written), `This route has no ${key}.`, `Add "${key}": "/path".`);
  }
  return written[key];
}

function hostsOf(written: WrittenRoute, report: Report): WrittenHost[] {
  const { DownstreamScheme: scheme, DownstreamHost: Host, DownstreamPort: Port } = written;
  let entries = written.DownstreamHostAndPorts ?? [];
  if (entries.length === 0 && Host !== undefined) {
    const entry = { Host, Port };
    report.remember(entry, { node: report.at(written, 'DownstreamHost') });
    entries = [entry];
  } else if (Host !== undefined) {
    report.warn(
      'SETTING_INACTIVE',
      report.at(written, 'DownstreamHost'),
      'DownstreamHost is not read, because DownstreamHostAndPorts is set too.',
      'Keep one.',
    );
  }
  if (usesDiscovery(written, entries.length > 0)) return [];

  if (
    entries.length === 0 &&
    !report.refused(written, 'DownstreamHostAndPorts') &&
    !report.refused(written, 'DownstreamHost')
  ) {
    const remedy = 'Add "DownstreamHostAndPorts": [{ "Host": "name", "Port": 80 }].';
    report.error(
      'KEY_MISSING',
      report.at(written),
      'This route has neither DownstreamHostAndPorts nor a ServiceName.',
      remedy,
    );
  }
  return entries.flatMap(
    (entry) => readHost(entry, scheme === undefined ? undefined : isSecureScheme(scheme), report) ?? [],
  );
}
