import type { RoutedRequest } from '../routing/route-rule.ts';
import { hostSpellings, mismatchOf, Subject } from '../routing/route-rule.ts';
import type { Match, RouteTable } from '../routing/route-table.ts';
import type { Route } from './route.ts';

/** The method that a browser asks about, if this is a CORS preflight. */
export function preflightMethod({ method, headers }: RoutedRequest): string | undefined {
  return (method === 'OPTIONS' && headers.get('origin') && headers.get('access-control-request-method')) || undefined;
}

/**
 * The result finds the route of the request that a preflight announces, if that route answers preflights itself. It
 * need not take `OPTIONS`.
 */
export function preflightRouter(table: RouteTable<Route>): (request: RoutedRequest) => Match<Route> | undefined {
  const answers = ({ steps }: Route): boolean => steps.some(({ answersPreflights }) => answersPreflights);
  const byHeader = table.routes.filter((route) => route.rule.template.headers.length > 0 && answers(route));
  return (request) => {
    const method = preflightMethod(request)?.toUpperCase();
    if (method === undefined) return undefined;
    const announced = { ...request, method };
    const match = table.find(announced);
    if (match !== undefined) return answers(match.route) ? match : undefined;
    // A preflight lacks the headers by which these routes are chosen.
    const subject = new Subject(announced);
    const hosts: (string | undefined)[] = [undefined, ...hostSpellings(request.host)];
    const route = byHeader.find(({ rule }) => hosts.includes(rule.host) && mismatchOf(rule, subject, []) === 'header');
    return route && { route, values: [] };
  };
}
