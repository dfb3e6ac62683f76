import { isObject } from '../json.ts';
import { messageOf } from '../text.ts';
import { DocumentFault } from './sources.ts';

/** A service's document, which is taken on trust nowhere. What cannot be mapped spoils only its own entry. */
// biome-ignore lint/suspicious/noExplicitAny: see above
export type Json = any;

export const METHODS = ['get', 'put', 'post', 'delete', 'options', 'head', 'patch', 'trace'];
const MOST_HOPS = 32;

export function isSwagger2(document: Json): boolean {
  return document.openapi === undefined;
}

export async function parseApiDocument(bytes: Buffer, largest: number): Promise<Json> {
  if (bytes.length > largest) throw new DocumentFault(`it is over MaxDocumentSize, ${largest} bytes`);
  const text = bytes.toString().replace(/^\ufeff/, '');
  const isJson = /^\s*\{/.test(text);
  if (!isJson && bytes.length > largest / 4)
    throw new DocumentFault(`it is not JSON, and over the ${Math.floor(largest / 4)} bytes that YAML may have`);
  let document: Json;
  try {
    // Printed and read again, so that no two places share what an alias made.
    document = JSON.parse(
      isJson ? text : JSON.stringify((await import('yaml')).parse(text, { merge: true, logLevel: 'error' })),
    );
  } catch (error) {
    throw new DocumentFault(`it is not well-formed ${isJson ? 'JSON' : 'JSON or YAML'}`, {
      cause: messageOf(error).split('\n')[0],
    });
  }
  const isKnown =
    /^3\.[01](\.|$)/.test(String(document?.openapi)) ||
    (document?.openapi === undefined && Number(document?.swagger) === 2);
  if (!isKnown || !isObject(document.paths ?? {}))
    throw new DocumentFault('it is neither Swagger 2 nor OpenAPI 3.0 or 3.1');
  if (isSwagger2(document)) document.swagger = '2.0';
  return document;
}

export function stepsOf(ref: string): string[] {
  const decoded = (step: string): string => {
    try {
      return decodeURIComponent(step);
    } catch {
      return step;
    }
  };
  return ref
    .split('/')
    .slice(1)
    .map((step) => decoded(step).replaceAll('~1', '/').replaceAll('~0', '~'));
}

export function refTo(...steps: string[]): string {
  return `#/${steps.map((step) => encodeURI(step.replaceAll('~', '~0').replaceAll('/', '~1'))).join('/')}`;
}

/** Only within the document: a remote reference is never followed. */
export function targetOf(document: Json, ref: string): Json {
  if (!ref.startsWith('#/')) return undefined;
  return stepsOf(ref).reduce(
    (node, step) => (typeof node === 'object' && node !== null && Object.hasOwn(node, step) ? node[step] : undefined),
    document,
  );
}

export function resolved(document: Json, node: Json): Json {
  let found = node;
  for (let hops = 0; typeof found?.$ref === 'string' && hops < MOST_HOPS; hops++)
    found = targetOf(document, found.$ref) ?? { ...found, $ref: undefined };
  return found;
}

/** Every object within, parents first. */
export function visitObjects(node: Json, visit: (object: Json) => void): void {
  if (Array.isArray(node)) {
    for (const item of node) if (typeof item === 'object' && item !== null) visitObjects(item, visit);
  } else if (typeof node === 'object' && node !== null) {
    visit(node);
    for (const key in node) if (typeof node[key] === 'object' && node[key] !== null) visitObjects(node[key], visit);
  }
}

/** The named, reusable parts, by the steps that lead to each kind of them. */
export function componentsOf(document: Json): [steps: string[], named: Json][] {
  const kinds: [string[], Json][] = isSwagger2(document)
    ? ['definitions', 'parameters', 'responses', 'securityDefinitions'].map((kind) => [[kind], document[kind]])
    : Object.entries(document.components ?? {}).map(([kind, named]) => [
        ['components', kind],
        kind.startsWith('x-') ? undefined : named,
      ]);
  return kinds.filter(([, named]) => isObject(named));
}

export function operationsIn(paths: Json): [path: string, method: string, operation: Json][] {
  return Object.entries<Json>(paths ?? {}).flatMap(([path, item]) =>
    METHODS.flatMap((method): [string, string, Json][] =>
      isObject(item?.[method]) ? [[path, method, item[method]]] : [],
    ),
  );
}

/** `name`, or it with the first number that makes it free. */
export function freeName(name: string, isTaken: (name: string) => boolean): string {
  let free = name;
  for (let count = 2; isTaken(free); count++) free = `${name}_${count}`;
  return free;
}

export function componentName(text: string): string {
  return text.replace(/[^\w.-]+/g, '_');
}
