import type { Json } from './document.ts';
import { freeName } from './document.ts';

/** A document's paths, put together one operation at a time. */
export class Paths {
  private readonly byShape = new Map<string, { readonly path: string; readonly item: Json }>();
  private readonly ids = new Set<string>();

  /** Gives false if the place is taken. `/a/{x}` and `/a/{y}` are one path, so parameters take the names that came first. */
  add(path: string, method: string, operation: Json, idPrefix = ''): boolean {
    const shape = shapeOf(path);
    const entry = this.byShape.get(shape) ?? { path, item: {} };
    if (entry.item[method] !== undefined) return false;
    this.byShape.set(shape, entry);
    const placed = { ...operation };
    if (entry.path !== path) {
      const [ours, theirs] = [namesIn(path), namesIn(entry.path)];
      placed.parameters = operation.parameters?.map((parameter: Json) =>
        parameter.in === 'path' ? { ...parameter, name: theirs[ours.indexOf(parameter.name)] } : parameter,
      );
    }
    const { operationId: id } = operation;
    if (id !== undefined) {
      placed.operationId = this.ids.has(id) ? freeName(idPrefix + id, (other) => this.ids.has(other)) : id;
      this.ids.add(placed.operationId);
    }
    entry.item[method] = placed;
    return true;
  }

  toSorted(): Json {
    const entries = [...this.byShape.values()].sort((a, b) => (a.path < b.path ? -1 : 1));
    return Object.fromEntries(entries.map(({ path, item }) => [path, item]));
  }
}

export function shapeOf(path: string): string {
  return path.replace(/\{[^{}]*\}/g, '{}');
}

export function namesIn(path: string): string[] {
  return [...path.matchAll(/\{([^{}]*)\}/g)].map(([, name]) => name as string);
}
