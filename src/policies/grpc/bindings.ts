import type { Exchange } from '../../gateway/exchange.ts';
import { FailureError } from '../../gateway/failure.ts';
import { decodeStrictly } from '../../routing/url-text.ts';
import { quote } from '../../text.ts';
import type { FieldPath } from './fields.ts';
import { fieldPathIn } from './fields.ts';
import type { HttpRule, RpcMethod } from './schema.ts';

/** How one kind of request becomes a call. */
export interface Binding {
  readonly method: RpcMethod;
  /** An empty path is the whole message; none, that the body is not read. */
  readonly body: FieldPath | undefined;
  readonly takesQuery: boolean;
  /** The field of the reply that stands for all of it. */
  readonly replyField: FieldPath | undefined;
}

export interface Bound {
  readonly binding: Binding;
  /** What the request's path gives. */
  readonly values: readonly (readonly [FieldPath, string])[];
}

export type Binder = (exchange: Exchange) => Bound | undefined;

const VERBS = ['get', 'put', 'post', 'delete', 'patch'];

/** Follows the methods' `google.api.http` annotations. Throws where one names a field that is not there. */
export function binderByAnnotations(methods: readonly RpcMethod[]): Binder {
  const patterns = methods.flatMap((method) => {
    const rules =
      method.rule === undefined || method.streamsRequests
        ? []
        : [method.rule, method.rule.additional_bindings ?? []].flat();
    return rules.map((rule) => patternOf(rule, method));
  });
  if (patterns.length === 0)
    throw new Error('none of its methods has a google.api.http annotation, and there is no Method');
  patterns.sort((a, b) => b.literalLength - a.literalLength);

  return ({ outgoing }) => {
    const path = outgoing.target.split('?')[0] as string;
    for (const { verb, expression, fields, binding } of patterns) {
      const match = verb === outgoing.method || verb === '*' ? expression.exec(path) : null;
      if (match === null) continue;
      const values = fields.map(({ field, spans }, index) => {
        const sent = match[index + 1] as string;
        // Where a value holds slashes, an escaped one must stay apart from them.
        return [field, unescaped(spans ? sent.replace(/%(?=2f)/gi, '%25') : sent)] as const;
      });
      return { binding, values };
    }
    return undefined;
  };
}

export function unescaped(sent: string): string {
  const text = decodeStrictly(sent);
  if (text === undefined) throw new FailureError('MESSAGE_INVALID', 'The path or query has a broken escape.');
  return text;
}

function requireField(method: RpcMethod, side: 'input' | 'output', name: string): FieldPath {
  const path = fieldPathIn(method[side], name);
  if (path === undefined)
    throw new Error(`${method[side].fullName.slice(1)}, of ${method.name}, has no field ${quote(name)}`);
  return path;
}

function patternOf(rule: HttpRule, method: RpcMethod) {
  const named = VERBS.find((verb) => rule[verb]);
  const template = String((named === undefined ? rule.custom?.path : rule[named]) ?? '');
  if (template[0] !== '/' || template.split('**').length > 2)
    throw new Error(`the annotation of ${method.name} has no sound path`);

  const fields: { field: FieldPath; spans: boolean }[] = [];
  const expressionOf = (text: string): string =>
    text.replace(/\*\*?|[^\w/-]/g, (mark) => (mark === '**' ? '.*' : mark === '*' ? '[^/]+' : `\\${mark}`));
  const source = template.replace(/\{([\w.]+)(?:=([^}]*))?\}|[^{]+|\{/g, (whole, name?: string, inner = '*') => {
    if (name === undefined) return expressionOf(whole);
    fields.push({ field: requireField(method, 'input', name), spans: inner !== '*' });
    return `(${expressionOf(inner)})`;
  });
  const binding: Binding = {
    method,
    body: rule.body === '*' ? [] : rule.body ? requireField(method, 'input', rule.body) : undefined,
    takesQuery: rule.body !== '*',
    replyField: rule.response_body ? requireField(method, 'output', rule.response_body) : undefined,
  };
  const literalLength = template.replace(/\{[\w.]+=?|[*}]/g, '').length;
  return {
    verb: (named ?? rule.custom?.kind ?? '').toUpperCase(),
    expression: new RegExp(`^${source}$`),
    fields,
    binding,
    literalLength,
  };
}
