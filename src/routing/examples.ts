import { fillPattern, type Placeholder } from './pattern.ts';
import { mismatchOf, type RoutedRequest, type RouteRule, Subject } from './route-rule.ts';
import { percentEncode } from './url-text.ts';

export interface Example {
  readonly request: RoutedRequest;
  readonly values: readonly string[];
}

const OTHER_METHOD = 'ANY';

/**
 * Requests that stand for all that `rule` matches: each shape of path, with values that no other route's literal text
 * would equal. Gives none where a constraint admits no value that we can think of.
 */
export function examplesOf(rule: RouteRule): Example[] {
  const { template } = rule;
  const spans = template.segments.at(-1)?.slots.at(-1)?.spans === true;
  const fillers = [usualValue];
  if (spans)
    fillers.push(
      (slot) => (slot.spans ? `${'~x/'.repeat(12)}~x` : usualValue(slot)),
      (slot) => (slot.spans ? '' : usualValue(slot)),
    );

  return (rule.methods.length > 0 ? rule.methods : [OTHER_METHOD]).flatMap((method) =>
    fillers.flatMap((valueFor) => {
      const request = requestFor(rule, method, valueFor);
      const paths = [request.path];
      if (template.slashIsOptional) paths.push(`${request.path}/`);
      else if (template.lastIsOptional && request.path.endsWith('/')) paths.push(request.path.slice(0, -1));
      return paths.flatMap((path) => {
        const example = { request: { ...request, path }, values: [] };
        return mismatchOf(rule, new Subject(example.request), example.values) === undefined ? example : [];
      });
    }),
  );
}

export function usualValue({ constraints, index }: Placeholder): string {
  const candidates = constraints.flatMap(({ example }) => example ?? []);
  return candidates.find((value) => constraints.every(({ admits }) => admits(value))) ?? `~x${index}`;
}

export function requestFor(
  { template, host }: RouteRule,
  method: string,
  valueFor: (slot: Placeholder) => string,
): RoutedRequest {
  const inUrl = (literal: string): string => literal.replace(/[^!-~]+|[%?#]/g, percentEncode);
  const headers = new Map(template.headers.map(({ name, pattern }) => [name, fillPattern(pattern, valueFor, String)]));
  const parameters = template.parameters.map((pattern) => fillPattern(pattern, valueFor, inUrl));
  return {
    method,
    host: host ?? '',
    path: template.segments.map((segment) => `/${fillPattern(segment, valueFor, inUrl)}`).join(''),
    query: parameters.length > 0 ? parameters.join('&') : undefined,
    headers,
  };
}
