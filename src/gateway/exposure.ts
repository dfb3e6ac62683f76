import { type Report, whereIs } from '../config/report.ts';
import { examplesOf, requestFor, usualValue } from '../routing/examples.ts';
import type { RoutedRequest, RouteRule } from '../routing/route-rule.ts';
import { RouteTable } from '../routing/route-table.ts';
import { UpstreamTemplate } from '../routing/upstream-template.ts';
import { joinWords, quote } from '../text.ts';
import type { Route } from './route.ts';

/** A route seen from the service's side: `rule` matches the paths that it can ask for. */
interface Reach {
  readonly rule: RouteRule;
  readonly route: Route;
}

const NO_HEADERS = new Map<string, string>();

/** The kinds of check that `guarded` makes and `other` does not. */
export function missingGuards(guarded: Route, other: Route): string[] {
  const theirs = guardsOf(other);
  return guardsOf(guarded).filter((guard) => !theirs.includes(guard));
}

/** Finds a route through which a caller reaches, without its checks, what a protected route leads to. */
export function warnOfExposedTargets(routes: readonly Route[], table: RouteTable<Route>, report: Report): void {
  const guards = new Set(routes.flatMap(guardsOf));
  const reported = new Set<Route>();
  for (const guard of guards) {
    const open = reachesByService(routes.filter((route) => !guardsOf(route).includes(guard)));
    for (const route of routes) {
      if (reported.has(route) || !guardsOf(route).includes(guard)) continue;
      const way = servicesOf(route)
        .map((service) => wayAround(route, open.get(service), table))
        .find(Boolean);
      if (way === undefined) continue;
      reported.add(route);
      const { request, through } = way;
      const example =
        `${request.method} ${request.path}${request.query === undefined ? '' : `?${request.query}`}`.replace(
          /~x\d*/g,
          'x',
        );
      const cause = `This route reaches the target of ${quote(route.name)}, at ${whereIs(route.place)}, without its ${joinWords(missingGuards(route, through))}. Try ${example}.`;
      report.warn(
        'TARGET_EXPOSED',
        through.place,
        cause,
        'Protect this route too, or narrow its templates or methods.',
      );
    }
  }
}

function guardsOf({ steps }: Route): string[] {
  return steps.flatMap(({ guards }) => guards ?? []);
}

function servicesOf({ hosts, serviceName }: Route): string[] {
  if (hosts.length === 0) return serviceName === undefined ? [] : [serviceName];
  return hosts.map(({ id }) => id.replace(/^.*\/\//, '').replace(/^(127\.0\.0\.1|\[::1\])(?=:|$)/, 'localhost'));
}

function reachesByService(routes: readonly Route[]): Map<string, RouteTable<Reach>> {
  const reaches = new Map<string, Reach[]>();
  for (const route of routes) {
    const { syntax } = route.target;
    const path = syntax.path.map((piece) => (typeof piece === 'string' ? piece : { ...piece, constraints: [] }));
    const template = new UpstreamTemplate({ text: syntax.text, path, query: undefined }, {}, false);
    const reach = {
      route,
      rule: {
        template,
        methods: route.method === undefined ? route.rule.methods : [route.method],
        host: undefined,
        priority: 0,
      },
    };
    for (const service of servicesOf(route)) {
      const others = reaches.get(service);
      if (others === undefined) reaches.set(service, [reach]);
      else others.push(reach);
    }
  }
  return new Map([...reaches].map(([service, list]) => [service, new RouteTable(list)]));
}

/** Works back from a target of `route` to a request, then asks the real table where that request goes. */
function wayAround(
  route: Route,
  open: RouteTable<Reach> | undefined,
  table: RouteTable<Route>,
): { request: RoutedRequest; through: Route } | undefined {
  if (open === undefined) return undefined;
  const pathFor = ({ target }: Route, request: RoutedRequest, values: readonly string[]): string | undefined =>
    target.build(request, values, { placeholders: undefined, parameters: undefined })?.split('?')[0]?.toLowerCase();

  const rules =
    route.rule.methods.length > 0 ? route.rule : { ...route.rule, methods: ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'] };
  for (const example of examplesOf(rules)) {
    const method = route.method ?? example.request.method;
    const path = pathFor(route, example.request, example.values);
    if (path === undefined || method === 'OPTIONS') continue;
    for (const { route: reach, values } of open.findAll({
      method,
      host: '',
      path,
      query: undefined,
      headers: NO_HEADERS,
    })) {
      const through = reach.route;
      const request = requestFor(
        through.rule,
        through.method === undefined ? method : (through.rule.methods[0] ?? 'GET'),
        (slot) => {
          const source = reach.rule.template.placeholder(slot.name);
          return source === undefined ? usualValue(slot) : (values[source.index] ?? '');
        },
      );
      const match = table.find(request);
      if (match?.route === through && pathFor(through, request, match.values) === path) return { request, through };
    }
  }
  return undefined;
}
