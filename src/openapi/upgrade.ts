import { isObject } from '../json.ts';
import type { Json } from './document.ts';
import { componentName, refTo, resolved, stepsOf } from './document.ts';

const SCHEMA_KEYS =
  /^(type|format|items|default|(exclusiveM|m)(ax|in)imum|(max|min)(Length|Items)|pattern|uniqueItems|enum|multipleOf)$/;
const FLOWS: Json = {
  implicit: 'implicit',
  password: 'password',
  application: 'clientCredentials',
  accessCode: 'authorizationCode',
};
const STYLES: Json = { csv: 'form', multi: 'form', ssv: 'spaceDelimited', pipes: 'pipeDelimited' };

const mapValues = (object: Json, change: (value: Json, key: string) => Json): Json =>
  Object.fromEntries(
    Object.entries(object ?? {}).map(([key, value]) => [
      key,
      key.startsWith('x-') && !isObject(value) ? value : change(value, key),
    ]),
  );

/** A mapped Swagger 2 document as OpenAPI 3.0. Shared parameters and responses are written out, since their media types are each operation's. */
export function toOpenApi30(old: Json): Json {
  const paths = mapValues(old.paths, (item) => mapValues(item, (operation) => operationOf(operation, old)));
  const schemas = Object.fromEntries(
    Object.entries(old.definitions ?? {}).map(([name, schema]) => [componentName(name), schema]),
  );
  const document = {
    openapi: '3.0.3',
    info: old.info,
    tags: old.tags,
    paths,
    components: { schemas, securitySchemes: mapValues(old.securityDefinitions, securityOf) },
  };
  const moved = (ref: string): string => {
    const [kind, name = '', ...rest] = stepsOf(ref);
    return kind === 'definitions' ? refTo('components', 'schemas', componentName(name), ...rest) : ref;
  };
  visitSchemas(document, (schema) => {
    if (typeof schema.$ref === 'string' && schema.$ref.startsWith('#/')) schema.$ref = moved(schema.$ref);
    if (schema.type === 'file') Object.assign(schema, { type: 'string', format: 'binary' });
    if (typeof schema.discriminator === 'string') schema.discriminator = { propertyName: schema.discriminator };
    if (schema['x-nullable'] === true && schema.type !== undefined) schema.nullable = true;
    if (Array.isArray(schema.items)) schema.items = { anyOf: schema.items };
    if (Array.isArray(schema.type)) {
      const types = schema.type.filter((type: string) => type !== 'null');
      Object.assign(schema, {
        nullable: types.length < schema.type.length || undefined,
        type: types.length === 1 ? types[0] : undefined,
      });
    }
  });
  return document;
}

export function toOpenApi31(document: Json): Json {
  visitSchemas(document, (schema) => {
    if (schema.nullable === true && typeof schema.type === 'string') schema.type = [schema.type, 'null'];
    delete schema.nullable;
    for (const [exclusive, bound] of [
      ['exclusiveMinimum', 'minimum'],
      ['exclusiveMaximum', 'maximum'],
    ] as const) {
      if (schema[exclusive] === true) Object.assign(schema, { [exclusive]: schema[bound], [bound]: undefined });
      else if (schema[exclusive] === false) delete schema[exclusive];
    }
  });
  return { ...document, openapi: '3.1.0' };
}

/** Each once, and nothing that only looks like one, such as an example. */
function visitSchemas(document: Json, visit: (schema: Json) => void): void {
  const seen = new Set<Json>();
  const inSchema = (schema: Json): void => {
    if (!isObject(schema) || seen.has(schema)) return;
    seen.add(schema);
    visit(schema);
    for (const inner of [
      Object.values(schema.properties ?? {}),
      schema.items,
      schema.additionalProperties,
      schema.not,
      schema.allOf,
      schema.anyOf,
      schema.oneOf,
    ].flat())
      inSchema(inner);
  };
  for (const schema of Object.values(document.components?.schemas ?? {})) inSchema(schema);
  const outside = (node: Json): void => {
    if (typeof node !== 'object' || node === null || seen.has(node)) return;
    for (const key in node) {
      if (key === 'schema') inSchema(node.schema);
      else if (key !== 'example' && key !== 'examples') outside(node[key]);
    }
  };
  outside(document);
}

function operationOf({ consumes, produces, schemes, parameters = [], responses, ...rest }: Json, old: Json): Json {
  const all: Json[] = parameters.map((parameter: Json) => resolved(old, parameter));
  const content = (types: Json, media: (type: string) => Json): Json =>
    Object.fromEntries((types?.length ? types : ['application/json']).map((type: string) => [type, media(type)]));
  const body = all.find((parameter) => parameter.in === 'body');
  const fields = all.filter((parameter) => parameter.in === 'formData');
  const formTypes = (consumes ?? old.consumes ?? []).filter((type: string) => /form/.test(type));
  const required = fields.filter((field) => field.required).map(({ name }) => name);
  const form = {
    type: 'object',
    properties: Object.fromEntries(
      fields.map((field) => [field.name, { ...schemaOf(field), description: field.description }]),
    ),
    required: required.length > 0 ? required : undefined,
  };
  const usualFormType = fields.some(({ type }) => type === 'file')
    ? 'multipart/form-data'
    : 'application/x-www-form-urlencoded';
  return {
    ...rest,
    parameters: all.filter((parameter) => parameter !== body && parameter.in !== 'formData').map(parameterOf),
    requestBody:
      body !== undefined
        ? {
            description: body.description,
            required: body.required,
            content: content(consumes ?? old.consumes, () => ({ schema: body.schema })),
          }
        : fields.length > 0
          ? { content: content(formTypes.length > 0 ? formTypes : [usualFormType], () => ({ schema: form })) }
          : undefined,
    responses: mapValues(responses, (written) => {
      const { schema, examples, headers, ...response } = resolved(old, written);
      const media = (type: string): Json => ({ schema, example: examples?.[type] });
      return {
        description: '',
        ...response,
        headers:
          headers && mapValues(headers, (header) => ({ description: header.description, schema: schemaOf(header) })),
        content: schema && content(produces ?? old.produces, media),
      };
    }),
  };
}

function parameterOf(parameter: Json): Json {
  const { name, in: place, description, required, type, collectionFormat = 'csv' } = parameter;
  const style =
    place === 'query' && type === 'array'
      ? { style: STYLES[collectionFormat], explode: collectionFormat === 'multi' }
      : {};
  return { name, in: place, description, required, ...style, schema: schemaOf(parameter) };
}

function schemaOf(holder: Json): Json {
  return Object.fromEntries(
    Object.entries(holder)
      .filter(([key]) => SCHEMA_KEYS.test(key))
      .map(([key, value]) => [key, key === 'items' ? schemaOf(value) : value]),
  );
}

function securityOf({ type, flow, authorizationUrl, tokenUrl, scopes = {}, ...rest }: Json): Json {
  if (type === 'basic') return { ...rest, type: 'http', scheme: 'basic' };
  return type === 'oauth2'
    ? { ...rest, type, flows: { [FLOWS[flow]]: { authorizationUrl, tokenUrl, scopes } } }
    : { ...rest, type };
}
