import type { Fields, JsonSchema, Option } from './option.ts';

// Files spell "not set" in all these ways.
const BLANK: JsonSchema = { enum: [null, '', [], {}] };

/** For editors. Unknown keys pass, since any letter case is read and a host's own sections stand beside ours. */
export function jsonSchemaOf(declared: Fields): JsonSchema {
  const definitions: Record<string, JsonSchema> = { blank: BLANK };
  const names = new Map<Fields, string>();

  function sectionOf(fields: Fields, path: string): JsonSchema {
    if (!names.has(fields)) {
      names.set(fields, path);
      definitions[path] = { type: 'object', properties: propertiesOf(fields, path) };
    }
    return { $ref: `#/definitions/${names.get(fields)}` };
  }

  function shapesOf({ fields, item, holds, schema, sharedWithHost }: Option<unknown>, path: string): JsonSchema[] {
    if (fields !== undefined)
      return [sectionOf(fields, path), ...(sharedWithHost ? [{ type: 'string' }] : schema ? [schema] : [])];
    if (item === undefined) return [schema ?? {}];
    const one = { anyOf: shapesOf(item, path) };
    if (holds === 'map') return [{ type: 'object', patternProperties: { '^[^/]': one } }];
    return [{ type: 'array', items: one }, ...one.anyOf];
  }

  function propertiesOf(fields: Fields, path: string): Record<string, JsonSchema> {
    const properties: Record<string, JsonSchema> = {};
    for (const [key, option] of Object.entries(fields)) {
      const anyOf = [...shapesOf(option, path === '' ? key : `${path}.${key}`), { $ref: '#/definitions/blank' }];
      const description = describe(option);
      properties[key] = { description, markdownDescription: description, default: writtenDefault(option), anyOf };
      for (const old of option.formerly ?? []) properties[old] = { description: `An old name of ${key}.`, anyOf };
    }
    return properties;
  }

  const properties = propertiesOf(declared, '');
  const $schema = 'http://json-schema.org/draft-07/schema#';
  return { $schema, title: 'Margay configuration', type: 'object', properties, definitions };
}

export function describe({ doc, inactive }: Option<unknown>): string {
  return inactive === undefined ? doc : `${doc} **No effect:** ${inactive}.`;
}

/** The default as a file would write it. */
export function writtenDefault({ type, default: value }: Option<unknown>): unknown {
  if (type !== 'time span' || typeof value !== 'number') return value;
  const days = Math.floor(value / 86_400);
  return `${days > 0 ? `${days}.` : ''}${new Date(value * 1000).toISOString().slice(11, 19)}`;
}
