import type { Route } from '../gateway/route.ts';
import type { RouteTable } from '../routing/route-table.ts';
import type { Docs } from './docs.ts';
import type { Json } from './document.ts';
import { isSwagger2, METHODS, operationsIn, resolved } from './document.ts';
import type { Exposure, Wanted } from './exposure.ts';
import { Exposer } from './exposure.ts';
import { Paths, shapeOf } from './paths.ts';
import { hoistPathReferences, prune } from './references.ts';
import { accessOf, addNote, type Security } from './security.ts';
import type { DocumentSource } from './sources.ts';

export interface Unexposed {
  readonly operation: string;
  readonly reason: string;
}

export interface Mapped {
  readonly document: Json;
  readonly unexposed: readonly Unexposed[];
}

export interface MappingContext {
  readonly table: RouteTable<Route>;
  readonly facts: Docs['facts'];
  readonly security: Security;
  /** Stands for the gateway's address, which is filled in for each reader. */
  readonly server: string;
}

/** The route of each operation that was mapped. A symbol, so that it follows copies and is never printed. */
export const ROUTE = Symbol('route');

/** Turns a service's document into the gateway's. It uses `document` up. */
export function mapDocument(
  document: Json,
  source: Pick<DocumentSource, 'settings' | 'version' | 'routes'>,
  { table, facts, security, server }: MappingContext,
): Mapped {
  const { settings } = source;
  hoistPathReferences(document);
  const exposer = new Exposer(source.routes(), table, facts, {
    [settings.VersionPlaceholder.replace(/[{}]/g, '')]: source.version,
  });
  const secure = security.within(document);
  const written = Object.entries<Json>(document.paths ?? {}).filter(([path]) => path.startsWith('/'));
  const shapes = new Set(written.map(([path]) => shapeOf(path).toLowerCase()));
  const [paths, unexposed] = [new Paths(), [] as Unexposed[]];

  for (const [path, entry] of written) {
    const item = { ...resolved(document, entry), ...entry };
    for (const [, method, operation] of operationsIn({ item })) {
      const base = settings.TakeServersFromDownstreamService
        ? ''
        : basePathOf(document, operation.servers ?? item.servers);
      // Some documents tell two operations of one path apart by a query or a fragment.
      const [bare = '', suffix = ''] = path.split(/(?=[?#])/, 2);
      const ways = exposer.expose(base + bare, method.toUpperCase(), (other) =>
        shapes.has(other.slice(base.length).toLowerCase()),
      );
      const placed =
        typeof ways === 'string'
          ? []
          : ways.filter((way) => {
              if (!METHODS.includes(way.method.toLowerCase())) return false;
              const exposed = {
                summary: item.summary,
                ...operation,
                parameters: parametersOf(document, item, operation, way, facts),
                [ROUTE]: way.route,
              };
              if (!settings.TakeServersFromDownstreamService) exposed.servers = undefined;
              showHost(exposed, way.route, document);
              secure(exposed, accessOf([way.route]));
              return paths.add(way.path + suffix, way.method.toLowerCase(), exposed);
            });
      if (placed.length === 0)
        unexposed.push({
          operation: `${method.toUpperCase()} ${path}`,
          reason: typeof ways === 'string' ? ways : 'another operation has the same path and method on the gateway',
        });
    }
  }
  document.paths = paths.toSorted();
  for (const [, , operation] of operationsIn(document.webhooks)) operation.security ??= document.security;
  document.security = undefined;
  if (!settings.TakeServersFromDownstreamService) setServer(document, server);
  if (settings.RemoveUnusedComponentsFromScheme) prune(document);
  return { document, unexposed };
}

export function showHost(operation: Json, { rule: { host } }: Route, document: Json): void {
  if (host === undefined) return;
  if (isSwagger2(document)) addNote(operation, `Only on the host ${host}.`);
  else operation.servers = [{ url: `//${host}` }];
}

function setServer(document: Json, server: string): void {
  if (isSwagger2(document))
    Object.assign(document, { host: `${server}-host`, basePath: `${server}-path`, schemes: [`${server}-scheme`] });
  else document.servers = [{ url: server }];
  for (const [, , operation] of operationsIn(document.paths)) operation.schemes = undefined;
}

export function basePathOf(document: Json, servers: Json = document.servers): string {
  const [{ url = '', variables = {} } = {} as Json] = Array.isArray(servers) ? servers : [];
  const address = String(document.basePath ?? url).replace(
    /\{([^{}]*)\}/g,
    (whole, name) => variables[name]?.default ?? whole,
  );
  return `/${address.replace(/^([^/]*:)?\/\/[^/]*/, '')}`.replace(/^\/[./]*\//, '/').replace(/\/+$/, '');
}

/** The operation's own, less what the route fills in, and with what it asks for. */
function parametersOf(
  document: Json,
  item: Json,
  operation: Json,
  { wanted, consumed, route }: Exposure,
  facts: Docs['facts'],
): Json[] | undefined {
  const keyOf = (place: unknown, name: unknown): string =>
    `${place} ${place === 'path' ? name : String(name).toLowerCase()}`;
  const own = new Map<string, { written: Json; parameter: Json }>();
  for (const written of [...(item.parameters ?? []), ...(operation.parameters ?? [])]) {
    const parameter = resolved(document, written);
    own.set(parameter.name === undefined ? String(written.$ref) : keyOf(parameter.in, parameter.name), {
      written,
      parameter,
    });
  }
  const added = new Map(
    wanted.map((want) => [
      keyOf(want.in, want.name),
      parameterFor(want, want.from && own.get(keyOf(want.from.in, want.from.name))?.parameter, isSwagger2(document)),
    ]),
  );
  const { AddHeadersToRequest = {}, AddQueriesToRequest = {} } = facts.get(route.rule) ?? {};
  for (const name of [...consumed, ...Object.keys(AddQueriesToRequest)]) own.delete(keyOf('query', name));
  for (const name of Object.keys(AddHeadersToRequest)) own.delete(keyOf('header', name));
  const kept = [...own].flatMap(([key, { written, parameter }]) =>
    parameter.in === 'path' || added.has(key) ? [] : written,
  );
  return added.size + kept.length === 0 ? undefined : [...added.values(), ...kept];
}

export function parameterFor({ in: place, name, form, slot }: Wanted, original: Json, isOld: boolean): Json {
  if (original?.in === place && form === undefined) return { ...original, name, required: true };
  const isNumber = slot?.constraints.some(({ written }) => /^(int|long)$/i.test(written));
  const isFixed = form !== undefined && !form.includes('{');
  const type = isFixed
    ? { type: 'string', enum: [form], default: form }
    : { type: isNumber && form === undefined ? 'integer' : 'string' };
  const description = form !== undefined && !isFixed ? `Written as \`${form}\`.` : original?.description;
  if (original !== undefined && form === undefined) {
    const { style, explode, allowReserved, allowEmptyValue, collectionFormat, ...rest } = original;
    return { ...rest, name, in: place, required: true };
  }
  return { name, in: place, required: true, description, ...(isOld ? type : { schema: type }) };
}
