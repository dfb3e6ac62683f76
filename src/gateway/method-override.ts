import { METHODS } from 'node:http';
import type { RouteTable } from '../routing/route-table.ts';
import type { ClientRequest } from './exchange.ts';
import type { Route } from './route.ts';

const OVERRIDE = /^x[-_](http[-_]method([-_]override)?|method[-_]override)$/;

/**
 * Many services take a POST for the method that a header or `_method` names. So one route must not carry a request
 * that, with that method, another route would have had to check.
 */
export function guardPassedBy(request: ClientRequest, route: Route, table: RouteTable<Route>): Route | undefined {
  for (const method of methodsNamedIn(request)) {
    const other = table.find({ ...request, method })?.route;
    if (other !== undefined && other !== route && other.steps.some(({ guards }) => guards !== undefined)) return other;
  }
  return undefined;
}

function methodsNamedIn({ headers, query }: ClientRequest): Set<string> | [] {
  const written = headers.keys.flatMap((key, index) =>
    OVERRIDE.test(key) ? (headers.lines[2 * index + 1] as string) : [],
  );
  if (query !== undefined && /_|%5f|\./i.test(query))
    for (const [name, value] of new URLSearchParams(query))
      if (/^\s*[_.]method(\[.*)?$/i.test(name)) written.push(value);
  if (written.length === 0) return [];
  const named = written.join().toUpperCase();
  return new Set(METHODS.filter((method) => named.includes(method)));
}
