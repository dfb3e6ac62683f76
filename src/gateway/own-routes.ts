import { policies } from '../policies/policies.ts';
import { RouteTable } from '../routing/route-table.ts';
import { outlineOfOwnPath } from './outline.ts';
import type { Built, GatewayContext, OwnPath, Policy } from './policy.ts';
import type { Route } from './route.ts';
import { routeFrom } from './route-builder.ts';

/** The paths that the gateway answers itself, by where they answer. */
export interface OwnRoutes {
  /** Before the configuration's routes. */
  readonly first: readonly Route[];
  /** Where none of those matches. */
  readonly last: RouteTable<Route>;
  /** By the `urls` of their listeners. */
  readonly privately: ReadonlyMap<string, RouteTable<Route>>;
}

const ACCESS = ['authenticate', 'authorize'];

export function ownRoutesOf(gateway: GatewayContext, built: Built): OwnRoutes {
  const all = policies.flatMap(({ name, ownPaths }) =>
    (ownPaths?.(gateway, built) ?? []).map((path) => {
      const { access, isProbe = false } = path;
      const outline = outlineOfOwnPath(path.template);
      const applies = (policy: Policy): boolean =>
        !isProbe && (policy.coversOwnPaths || (access !== undefined && ACCESS.includes(policy.name)));
      const before = built.builder.stepsOf(outline, { AuthenticationOptions: access }, { applies });
      return {
        ...path,
        route: { ...routeFrom(outline, [...before, { ...path.step, policy: name }], path.place), isProbe },
      };
    }),
  );
  const where = (isWanted: (path: OwnPath) => boolean | undefined): Route[] =>
    all.filter(isWanted).map(({ route }) => route);
  const listeners = new Set(all.flatMap(({ urls }) => urls ?? []));
  return {
    first: where(({ urls, yields }) => urls === undefined && !yields),
    last: new RouteTable(where(({ yields }) => yields)),
    privately: new Map(
      [...listeners].map((own) => [own, new RouteTable(where(({ urls, isProbe }) => urls === own || isProbe))]),
    ),
  };
}
