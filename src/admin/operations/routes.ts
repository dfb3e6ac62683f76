import { Report, toProblem } from '../../config/report.ts';
import { parse } from '../../config/source/parse.ts';
import type { Node } from '../../config/source/tree.ts';
import { isBlank, itemsOf, member, toJson } from '../../config/source/tree.ts';
import { quote } from '../../text.ts';
import type { Basis } from '../change.ts';
import { basisOf, commit, readSent, requireMatch, withSection } from '../change.ts';
import type { AdminAnswer, AdminCall, Operation } from '../operation.ts';
import { AdminError } from '../operation.ts';
import { etagOf, idOf, routesIn } from '../route-ids.ts';

function routesOf({ tree }: Basis): Map<string, Node> {
  return routesIn(member(tree, 'Routes'));
}

function routeAt({ values }: AdminCall, basis: Basis): Node {
  const route = routesOf(basis).get(values.id as string);
  if (route === undefined) throw new AdminError(404, 'No route has this id.');
  return route;
}

function sentRoute(text: string, basis: Basis): Node {
  // Parsed alone first, so that a fault's position is in the text as it was sent, and the text cannot close the list.
  const report = new Report();
  const route = parse({ name: 'the request', text, folder: '.' }, text, report);
  if (report.counts.error > 0) throw new AdminError(400, 'refused: SYNTAX_INVALID', report.findings.map(toProblem));
  if (route === undefined || isBlank(route)) throw new AdminError(400, 'The body must be one route, as a JSON object.');
  return itemsOf(member(readSent(`{"Routes":[${toJson(route)}]}`, basis), 'Routes'))[0] as Node;
}

function saveRoutes(
  call: AdminCall,
  basis: Basis,
  routes: readonly Node[],
  answer: (saved: Basis) => AdminAnswer,
): Promise<AdminAnswer> {
  return commit(
    call,
    basis,
    withSection(basis.tree, 'Routes', `[${routes.map((route) => toJson(route)).join(',')}]`),
    answer,
  );
}

function routeAnswer({ settings }: AdminCall, basis: Basis, index: number): AdminAnswer {
  const [id, route] = [...routesOf(basis)][index] as [string, Node];
  return {
    json: basis.shown.jsonOfRoute(route),
    headers: { ETag: etagOf(route), Location: `${settings.Path}/routes/${encodeURIComponent(id)}` },
  };
}

export const routeOperations: readonly Operation[] = [
  {
    method: 'GET',
    path: '/routes',
    name: 'listRoutes',
    summary: "Every route, with its id and ETag. The id is the route's Key, or a digest of what it matches.",
    gives: [200, 'The routes, in order.', 'Routes'],
    async run(call) {
      const basis = await basisOf(call, false);
      const entries = [...routesOf(basis)].map(
        ([id, route]) =>
          `{"id":${JSON.stringify(id)},"etag":${JSON.stringify(etagOf(route))},"route":${basis.shown.jsonOfRoute(route)}}`,
      );
      return { json: `[${entries.join(',')}]` };
    },
  },
  {
    method: 'POST',
    path: '/routes',
    name: 'addRoute',
    summary: 'Adds a route after the others.',
    takes: 'Route',
    changesRoutes: true,
    gives: [201, 'The route. Location has its id.', 'Route'],
    async run(call) {
      const text = await call.body();
      const basis = await basisOf(call, true);
      requireMatch(call, `"${basis.version}"`);
      const routes = routesOf(basis);
      const route = sentRoute(text, basis);
      if (routes.has(idOf(route))) throw new AdminError(409, `There is already a route ${quote(idOf(route))}.`);
      return saveRoutes(call, basis, [...routes.values(), route], (saved) => ({
        ...routeAnswer(call, saved, routes.size),
        status: 201,
      }));
    },
  },
  {
    method: 'GET',
    path: '/routes/{id}',
    name: 'getRoute',
    summary: 'One route, with its ETag.',
    gives: [200, 'The route.', 'Route'],
    async run(call) {
      const basis = await basisOf(call, false);
      const route = routeAt(call, basis);
      return { json: basis.shown.jsonOfRoute(route), headers: { ETag: etagOf(route) } };
    },
  },
  {
    method: 'PUT',
    path: '/routes/{id}',
    name: 'replaceRoute',
    summary: 'Replaces one route.',
    takes: 'Route',
    changesRoutes: true,
    gives: [200, 'The route. Location has its id, which may be new.', 'Route'],
    async run(call) {
      const text = await call.body();
      const basis = await basisOf(call, true);
      const old = routeAt(call, basis);
      requireMatch(call, etagOf(old));
      const routes = [...routesOf(basis).values()];
      const index = routes.indexOf(old);
      return saveRoutes(call, basis, routes.with(index, sentRoute(text, basis)), (saved) =>
        routeAnswer(call, saved, index),
      );
    },
  },
  {
    method: 'DELETE',
    path: '/routes/{id}',
    name: 'removeRoute',
    summary: 'Removes one route.',
    changesRoutes: true,
    gives: [204, 'It is removed.'],
    async run(call) {
      const basis = await basisOf(call, true);
      const old = routeAt(call, basis);
      requireMatch(call, etagOf(old));
      return saveRoutes(
        call,
        basis,
        [...routesOf(basis).values()].filter((route) => route !== old),
        () => ({ status: 204 }),
      );
    },
  },
];
