import { isObject } from '../json.ts';
import type { Json } from './document.ts';
import {
  componentName,
  componentsOf,
  freeName,
  isSwagger2,
  operationsIn,
  refTo,
  resolved,
  stepsOf,
  targetOf,
  visitObjects,
} from './document.ts';

/** Paths are about to move, so whatever a reference finds under them becomes a component first. */
export function hoistPathReferences(document: Json): void {
  const hoisted = new Map<string, string>();
  const holders: Json[] = [];
  visitObjects(document, (object) => {
    if (typeof object.$ref === 'string' && object.$ref.startsWith('#/paths/')) holders.push(object);
  });
  for (const holder of holders) {
    const { $ref } = holder;
    const [steps, target] = [stepsOf($ref), targetOf(document, $ref)];
    // A whole path item is followed when its operations are read.
    if (target === undefined || steps.length < 3) continue;
    if (!hoisted.has($ref)) {
      const isInSchema = steps.includes('schema');
      const kind = isInSchema ? 'schemas' : steps.at(-1) === 'requestBody' ? 'requestBodies' : (steps.at(-2) as string);
      const place = isSwagger2(document) ? [kind === 'schemas' ? 'definitions' : kind] : ['components', kind];
      if (!/^(schemas|requestBodies|parameters|responses|headers|examples|links|callbacks)$/.test(kind)) continue;
      const named = place.reduce((node, step) => (node[step] ??= {}), document);
      const name = freeName(componentName(steps.slice(1).join('_')).replace(/^_+/, ''), (other) =>
        Object.hasOwn(named, other),
      );
      named[name] = target;
      hoisted.set($ref, refTo(...place, name));
    }
    holder.$ref = hoisted.get($ref);
  }
}

/** What an object refers to: by `$ref`, or as a discriminator's choices. */
export function referencesOf({ $ref, discriminator }: Json): string[] {
  const choices = isObject(discriminator?.mapping) ? Object.values(discriminator.mapping).map(String) : [];
  const refs = choices.map((choice) => (/[#/]/.test(choice) ? choice : refTo('components', 'schemas', choice)));
  return typeof $ref === 'string' ? [$ref, ...refs] : refs;
}

/** Drops the components and tags that only hidden operations used, since they would tell of those. */
export function prune(document: Json): void {
  const kinds = componentsOf(document);
  const depth = isSwagger2(document) ? 2 : 3;
  const [used, followed] = [new Set<Json>(), new Set<string>()];
  const queue: Json[] = [document.paths, document.webhooks];
  const use = (component: Json): unknown => used.has(component) || (used.add(component) && queue.push(component));
  const heirs = heirsIn(document);
  let hasAnchors = false;
  for (const node of queue) {
    for (const heir of heirs.get(node) ?? []) use(heir);
    visitObjects(node, (object) => {
      if (object.$ref === undefined && object.discriminator === undefined) return;
      for (const ref of referencesOf(object)) {
        if (followed.has(ref)) continue;
        followed.add(ref);
        if (ref.startsWith('#/'))
          use(
            targetOf(
              document,
              ref
                .split('/')
                .slice(0, depth + 1)
                .join('/'),
            ),
          );
        // In 3.1 it may name a schema here, by its `$id` or `$anchor`.
        else hasAnchors ||= String(document.openapi).startsWith('3.1');
      }
    });
  }
  const operations = [...operationsIn(document.paths), ...operationsIn(document.webhooks)].map(
    ([, , operation]) => operation,
  );
  const schemes = new Set(operations.flatMap(({ security }) => security ?? []).flatMap(Object.keys));
  for (const [steps, named] of kinds) {
    const isSecurity = steps.at(-1)?.startsWith('security');
    for (const [name, component] of Object.entries<Json>(named)) {
      const isUsed = isSecurity
        ? schemes.has(name)
        : used.has(component) || (hasAnchors && /"\$(id|anchor)"/.test(JSON.stringify(component)));
      if (!isUsed) delete named[name];
    }
  }
  const tags = new Set(operations.flatMap((operation) => operation.tags ?? []));
  if (Array.isArray(document.tags)) document.tags = document.tags.filter((tag: Json) => tags.has(tag?.name));
}

/** A schema with a discriminator stands for those that extend it too. */
function heirsIn(document: Json): Map<Json, Json[]> {
  const heirs = new Map<Json, Json[]>();
  for (const schema of Object.values<Json>(document.definitions ?? document.components?.schemas ?? {})) {
    for (const parent of Array.isArray(schema?.allOf) ? schema.allOf.map((part: Json) => resolved(document, part)) : [])
      if (parent?.discriminator !== undefined) heirs.set(parent, [...(heirs.get(parent) ?? []), schema]);
  }
  return heirs;
}
