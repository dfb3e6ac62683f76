import type { CoreSections } from '../gateway/declaration.ts';
import type { Built, GatewayContext } from '../gateway/policy.ts';
import type { Route } from '../gateway/route.ts';
import type { Placeholder } from '../routing/pattern.ts';
import { fillPattern } from '../routing/pattern.ts';
import { joinWords } from '../text.ts';
import type { Json } from './document.ts';
import { METHODS, operationsIn, resolved } from './document.ts';
import type { MappingContext } from './mapping.ts';
import { parameterFor, ROUTE, showHost } from './mapping.ts';
import { type Paths, shapeOf } from './paths.ts';
import { accessOf } from './security.ts';

/** An operation for each aggregate, whose reply holds those of its parts as far as the documents know them. */
export function addAggregates(
  merged: Json,
  paths: Paths,
  gateway: GatewayContext,
  { routes }: Built,
  { facts, security }: MappingContext,
): void {
  const written = (gateway.configuration.values as CoreSections).Aggregates ?? [];
  const byPlace = new Map(written.map((values) => [gateway.report.at(values, 'UpstreamPathTemplate'), values]));
  const byKey = new Map(routes.map((route) => [route.key, route]));
  const byRoute = new Map<Route, [path: string, operation: Json][]>();
  for (const [path, method, operation] of operationsIn(paths.toSorted()))
    if (method === 'get') byRoute.set(operation[ROUTE], [...(byRoute.get(operation[ROUTE]) ?? []), [path, operation]]);
  const secure = security.within(merged);

  for (const route of routes.filter(({ isAggregate }) => isAggregate)) {
    const {
      RouteKeys: keys = [],
      RouteKeysConfig: followUps = [],
      Description,
      Aggregator,
    } = byPlace.get(route.place) ?? {};
    const parts = keys.flatMap((key) => byKey.get(key) ?? []);
    const operationOf = (part: Route): Json =>
      byRoute
        .get(part)
        ?.find(([path]) => shapeOf(path) === shapeOf(part.rule.template.text.split('?')[0] as string))?.[1];
    const schemaOf = (part: Route): Json => {
      const content = resolved(merged, operationOf(part)?.responses?.[200])?.content ?? {};
      const schema = Object.entries<Json>(content).find(([type]) => /json|\*/.test(type))?.[1].schema ?? {};
      return followUps.some(({ RouteKey }) => RouteKey === part.key)
        ? { anyOf: [schema, { type: 'array', items: schema }] }
        : schema;
    };
    const originalOf = (name: string): Json =>
      parts.flatMap((part) =>
        (operationOf(part)?.parameters ?? []).filter(
          (parameter: Json) => parameter.name === (facts.get(part.rule)?.ParametersMap?.[name] ?? name),
        ),
      )[0];
    const { segments, placeholders, wholeQuery, parameters } = route.rule.template;
    const nameOf = (slot: Placeholder): string =>
      parameters.find(({ slots }) => slots.includes(slot))?.written[0]?.split('=')[0] ?? slot.name;
    const operation = {
      tags: ['Aggregates'],
      summary: `Joins ${joinWords(keys)}.`,
      description: Description,
      parameters: placeholders
        .filter((slot) => slot.origin !== 'header' && slot !== wholeQuery)
        .map((slot) => parameterFor({ in: slot.origin, name: nameOf(slot), slot }, originalOf(slot.name), false)),
      responses: {
        200: {
          description:
            Aggregator === undefined
              ? "Each part's reply, under its key."
              : "What the aggregator makes of the parts' replies.",
          content: {
            'application/json': {
              schema:
                Aggregator === undefined
                  ? { type: 'object', properties: Object.fromEntries(parts.map((part) => [part.key, schemaOf(part)])) }
                  : {},
            },
          },
        },
      },
    };
    showHost(operation, route, merged);
    secure(operation, accessOf(parts));
    const path = segments.map((segment) => `/${fillPattern(segment, ({ name }) => `{${name}}`, String)}`).join('');
    for (const method of route.rule.methods.length > 0 ? route.rule.methods : ['GET'])
      if (METHODS.includes(method.toLowerCase())) paths.add(path, method.toLowerCase(), operation);
  }
}
