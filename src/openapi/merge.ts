import { isObject } from '../json.ts';
import type { Json } from './document.ts';
import {
  componentName,
  componentsOf,
  freeName,
  operationsIn,
  refTo,
  resolved,
  stepsOf,
  visitObjects,
} from './document.ts';
import type { Unexposed } from './mapping.ts';
import type { Paths } from './paths.ts';
import { referencesOf } from './references.ts';
import { withoutScopes } from './security.ts';

export interface Part {
  readonly key: string;
  readonly name: string;
  /** Mapped, and in the merged document's version. It is used up. */
  readonly document: Json;
}

/** Joins documents into `merged`. What two define alike stands once, and a name that clashes gets its service's key before it. */
export function mergeInto(merged: Json, paths: Paths, { key, name, document }: Part): Unexposed[] {
  const prefix = `${componentName(key)}_`;
  const renamed = renamesFor(merged, document, prefix);
  const renamedRef = (ref: string): string => {
    const [root, kind = '', old, ...rest] = stepsOf(ref);
    const free = ref.startsWith('#/') && root === 'components' ? renamed.get(`${kind} ${old}`) : undefined;
    return free === undefined ? ref : refTo('components', kind, free, ...rest);
  };
  if (renamed.size > 0) {
    const seen = new Set<Json>();
    visitObjects(document, (object) => {
      if (seen.has(object)) return;
      seen.add(object);
      if (isObject(object.discriminator) && typeof object.discriminator.propertyName === 'string')
        keepChoices(object, document, renamedRef);
      if (typeof object.$ref === 'string') object.$ref = renamedRef(object.$ref);
    });
  }
  for (const [[, kind = ''], named] of componentsOf(document)) {
    merged.components[kind] ??= {};
    for (const [old, component] of Object.entries<Json>(named)) {
      const free = renamed.get(`${kind} ${old}`) ?? old;
      merged.components[kind][free] ??= component;
      const kept = merged.components[kind][free];
      for (const [flow, { scopes }] of Object.entries<Json>((kind === 'securitySchemes' && component.flows) || {}))
        if (scopes) Object.assign(kept.flows[flow].scopes, scopes);
    }
  }
  const withSchemes = (way: Json): Json =>
    Object.fromEntries(
      Object.entries(way).map(([scheme, scopes]) => [renamed.get(`securitySchemes ${scheme}`) ?? scheme, scopes]),
    );
  const tagged = (tag: string): string => (tag.toLowerCase() === name.toLowerCase() ? name : `${name}: ${tag}`);
  const tags = new Map<string, Json>(merged.tags.map((tag: Json) => [tag.name, tag]));
  for (const tag of document.tags ?? []) tags.set(tagged(tag.name), { ...tag, name: tagged(tag.name) });
  merged.tags = [...tags.values()];
  const adopted = (operation: Json): Json => ({
    ...operation,
    tags: operation.tags?.length ? operation.tags.map(tagged) : [name],
    security: operation.security?.map(withSchemes),
  });

  for (const [hook, item] of Object.entries<Json>(document.webhooks ?? {})) {
    const operations = operationsIn({ item }).map(([, method, { operationId, ...operation }]) => [
      method,
      adopted(operation),
    ]);
    merged.webhooks = {
      ...merged.webhooks,
      [freeName(hook, (other) => other in (merged.webhooks ?? {}))]: { ...item, ...Object.fromEntries(operations) },
    };
  }
  return operationsIn(document.paths).flatMap(([path, method, operation]) =>
    paths.add(path, method, adopted(operation), prefix)
      ? []
      : { operation: `${method.toUpperCase()} ${path}`, reason: `${name} has it too, and another document came first` },
  );
}

/** By `kind name`. Two components are alike only if all that they refer to is too. */
function renamesFor(merged: Json, document: Json, prefix: string): Map<string, string> {
  const printed = (kind: string, component: Json): string =>
    kind === 'securitySchemes' ? withoutScopes(component) : JSON.stringify(component);
  const differing = new Set<string>();
  const users = new Map<string, string[]>();
  for (const [[, kind = ''], named] of componentsOf(document)) {
    for (const [name, component] of Object.entries<Json>(named)) {
      if (!Object.hasOwn(merged.components[kind] ?? {}, name)) continue;
      if (printed(kind, component) !== printed(kind, merged.components[kind][name])) differing.add(`${kind} ${name}`);
      visitObjects(component, (object) => {
        for (const id of referencesOf(object).map((ref) => stepsOf(ref).slice(1, 3).join(' ')))
          users.set(id, [...(users.get(id) ?? []), `${kind} ${name}`]);
      });
    }
  }
  const renamed = new Map<string, string>();
  const taken = new Set<string>();
  for (const id of differing) {
    const kind = id.slice(0, id.indexOf(' '));
    const isTaken = (name: string): boolean =>
      taken.has(name) || name in merged.components[kind] || name in document.components[kind];
    renamed.set(id, freeName(prefix + id.slice(kind.length + 1), isTaken));
    taken.add(renamed.get(id) as string);
    for (const user of users.get(id) ?? []) differing.add(user);
  }
  return renamed;
}

/** A discriminator's values are schemas' names unless it maps them, and what travels must not change with a name. */
function keepChoices(schema: Json, document: Json, renamedRef: (ref: string) => string): void {
  const { discriminator } = schema;
  const written = Object.keys(discriminator.mapping ?? {});
  const refs = referencesOf({ discriminator });
  const heirs = Object.entries<Json>(document.components?.schemas ?? {}).filter(([, heir]) =>
    heir?.allOf?.some?.((part: Json) => resolved(document, part) === schema),
  );
  const implied = [
    ...[...(schema.oneOf ?? []), ...(schema.anyOf ?? [])].map((choice: Json) => choice?.$ref),
    ...heirs.map(([name]) => refTo('components', 'schemas', name)),
  ];
  const choices = [
    ...implied
      .filter((ref) => typeof ref === 'string' && !refs.includes(ref) && renamedRef(ref) !== ref)
      .map((ref) => [stepsOf(ref).at(-1), ref]),
    ...written.map((value, index) => [value, refs[index]]),
  ];
  if (choices.length > 0)
    discriminator.mapping = Object.fromEntries(choices.map(([value, ref]) => [value, renamedRef(ref)]));
}
