import type { Match } from '../routing/route-table.ts';
import { quote } from '../text.ts';
import type { Compiled } from './compile.ts';
import type { ClientRequest, Exchange } from './exchange.ts';
import { guardPassedBy } from './method-override.ts';
import type { Reply } from './reply.ts';
import { refuse } from './reply.ts';
import type { Route } from './route.ts';

/** Finds the request's route, or says why there is none. `fallsThrough` leaves what no route takes to a host's own server. */
export function routeOf(compiled: Compiled, exchange: Exchange, fallsThrough = false): Reply | undefined {
  const { request } = exchange;
  const listener = compiled.running.privatePorts.get(request.port);
  const match =
    listener === undefined
      ? publicMatch(compiled, request, fallsThrough)
      : compiled.own.privately.get(listener)?.find(request);
  // A probe comes by the machine's address, whatever names are served.
  if (listener === undefined && compiled.servesHost?.(request.host) === false && !match?.route.isProbe)
    return refuse('HOST_REFUSED', 'AllowedHosts does not list the host');
  if (match === undefined) return refuse('ROUTE_NOT_FOUND', 'no route matches');
  const route = match.route.dynamic?.choose(match.values) ?? match.route;
  if ('status' in route) return route;
  const passed = request.method === 'POST' ? guardPassedBy(request, match.route, compiled.table) : undefined;
  if (passed !== undefined)
    return refuse('METHOD_REFUSED', `its method override would pass by the checks of ${quote(passed.name)}`);
  exchange.route = route;
  exchange.values = match.values;
  return undefined;
}

function publicMatch(
  { table, routePreflight, own }: Compiled,
  request: ClientRequest,
  fallsThrough: boolean,
): Match<Route> | undefined {
  const match = (request.method === 'OPTIONS' && routePreflight(request)) || table.find(request);
  if (fallsThrough || (match !== undefined && match.route.dynamic === undefined)) return match;
  return own.last.find(request) ?? match;
}
