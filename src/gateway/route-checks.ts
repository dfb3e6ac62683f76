import { type Report, whereIs } from '../config/report.ts';
import { examplesOf } from '../routing/examples.ts';
import { OWN_PRIORITY, type RouteRule } from '../routing/route-rule.ts';
import type { RouteTable } from '../routing/route-table.ts';
import { quote } from '../text.ts';
import { missingGuards, warnOfExposedTargets } from './exposure.ts';
import type { Route } from './route.ts';

/** Finds what is wrong only between routes. `routes` are in the order written. */
export function checkRoutes(routes: readonly Route[], table: RouteTable<Route>, report: Report): void {
  const repeated = refuseRepeats(routes, report);
  for (const route of routes) if (!repeated.has(route)) warnIfUnreachable(route, table, report);
  warnOfExposedTargets(routes, table, report);
}

function refuseRepeats(routes: readonly Route[], report: Report): Set<Route> {
  const repeated = new Set<Route>();
  const alike = new Map<string, Route[]>();
  for (const route of routes) {
    const { template, host, methods } = route.rule;
    const headers = template.headers.map(({ name, pattern }) =>
      JSON.stringify([name, pattern.written, pattern.slots.map((slot) => slot.name)]),
    );
    const identity = `${host} ${template.text} ${headers.sort()}`;
    const earlier = alike.get(identity) ?? [];
    // Ocelot lets an aggregate share its template with a route that lists no method.
    const overlaps = ({ rule, isAggregate }: Route): boolean =>
      rule.methods.length === 0
        ? isAggregate === route.isAggregate
        : methods.length === 0 || rule.methods.some((method) => methods.includes(method));
    const twin = earlier.find(overlaps);
    if (twin === undefined) alike.set(identity, [...earlier, route]);
    else {
      repeated.add(route);
      const cause = `${quote(template.text)} is already routed for the same method, at ${whereIs(twin.place)}.`;
      report.error(
        'ROUTE_REPEATED',
        route.place,
        cause,
        'Remove one, or give them different methods, hosts or header templates.',
      );
    }
  }
  return repeated;
}

function warnIfUnreachable(route: Route, table: RouteTable<Route>, report: Report): void {
  const takers = new Map<string, Route>();
  const reached = new Set<string>();
  for (const { request } of examplesOf(route.rule)) {
    if (reached.has(request.method)) continue;
    const winner = table.find(request)?.route;
    // A narrower route may take our example and still leave other requests.
    if (winner === undefined || winner === route || isNarrower(winner.rule, route.rule)) {
      reached.add(request.method);
      takers.delete(request.method);
    } else if (!takers.has(request.method)) takers.set(request.method, winner);
  }
  const [taker] = takers.values();
  if (taker === undefined) return;

  const which =
    reached.size === 0 ? 'This route can never match' : `This route can never match ${[...takers.keys()].join(' or ')}`;
  const loss = missingGuards(route, taker).length > 0 ? ", and does not have this route's protection" : '';
  const cause = `${which}: ${quote(taker.name)}, at ${whereIs(taker.place)}, takes all its requests${loss}.`;
  let remedy = `Give this route "Priority": ${taker.rule.priority + 1}, or remove it.`;
  if (taker.rule.priority === OWN_PRIORITY) remedy = "The gateway's own paths come first. Move one of the two.";
  else if (route.rule.template.isCatchAll) remedy = 'Remove one.';
  report.warn('ROUTE_UNREACHABLE', route.place, cause, remedy);
}

function isNarrower(winner: RouteRule, loser: RouteRule): boolean {
  const constraintsOf = ({ template }: RouteRule): string =>
    template.placeholders.flatMap(({ constraints }) => constraints.map(({ written }) => written.toLowerCase())).join();
  const constraints = constraintsOf(winner);
  return (
    (constraints !== '' && constraints !== constraintsOf(loser)) || (isCaseSensitive(winner) && !isCaseSensitive(loser))
  );
}

function isCaseSensitive({ template }: RouteRule): boolean {
  return template.segments[0]?.caseSensitive === true;
}
