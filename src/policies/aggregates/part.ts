import { Exchange } from '../../gateway/exchange.ts';
import { isHeaderValue, toHeaderBytes } from '../../gateway/header-list.ts';
import type { Reply } from '../../gateway/reply.ts';
import { refuse } from '../../gateway/reply.ts';
import type { NamedStep, Route } from '../../gateway/route.ts';
import { requestFor, usualValue } from '../../routing/examples.ts';
import type { Pattern, Placeholder } from '../../routing/pattern.ts';
import type { RoutedRequest } from '../../routing/route-rule.ts';
import { mismatchOf, Subject } from '../../routing/route-rule.ts';
import type { RouteTable } from '../../routing/route-table.ts';
import { decodeStrictly, escapeValue, hasDotSegment, parameterName, percentEncode } from '../../routing/url-text.ts';
import { quote } from '../../text.ts';
import type { ValueFinder } from './json-path.ts';

/** Where one of a part's placeholders gets its value: from the aggregate's, or from the first reply. */
export type ValueSource = Placeholder | 'follow-up';

/** One route of an aggregate. */
export interface AggregatePart {
  readonly key: string;
  readonly route: Route;
  /** By the index of the route's placeholders. */
  readonly sources: readonly (ValueSource | undefined)[];
  /** Set for a route that is called once for each value in the first reply. */
  readonly findValues: ValueFinder | undefined;
  /** The route's steps that decide whether the caller may call, and then all others. */
  readonly admitting: readonly NamedStep[];
  readonly delivering: readonly NamedStep[];
}

/** A part would come back empty, cut or in an encoding that cannot be read. */
const NOT_FOR_A_PART = /^(accept-encoding|range|if-(range|none-match|modified-since))$/;

/**
 * The request that the part's route would have got from this caller directly, so that its rules judge the same values
 * as its service sees. Gives a refusal where the route would not have taken that request.
 */
export function exchangeFor(
  { route, sources }: AggregatePart,
  whole: Exchange,
  table: RouteTable<Route>,
  { found = '', isJoined }: { readonly found?: string; readonly isJoined: boolean },
): Exchange | Reply {
  const { rule } = route;
  const { template } = rule;
  const { request } = whole;
  const headers = request.headers.copy();
  if (isJoined) headers.removeWhere((key) => NOT_FOR_A_PART.test(key));

  // What the aggregate does not give may be in the caller's own query and headers.
  const sent: string[] = [];
  const hasQuery = template.matchQuery(new Subject(request).query, sent);
  for (const header of template.headers) template.matchHeader(header, headers.get(header.name), sent);
  const values = template.placeholders.map((slot) => {
    const source = sources[slot.index];
    if (source === 'follow-up') return converted(found, 'header', slot);
    if (source !== undefined) return converted(whole.values[source.index] ?? '', source.origin, slot);
    return (
      (slot.origin === 'query' && !hasQuery ? undefined : sent[slot.index]) ??
      converted(`{${slot.name}}`, 'header', slot)
    );
  });

  const direct = requestFor(
    rule,
    rule.methods.includes(request.method) ? request.method : (rule.methods[0] ?? request.method),
    ({ index }) => values[index] as string,
  );
  const isFilled = ({ slots }: Pattern): boolean => slots.some(({ index }) => sources[index] !== undefined);
  for (const { name, pattern } of template.headers)
    if (isFilled(pattern)) headers.set(name, direct.headers.get(name) as string);
  const objection = objectionTo({ ...direct, host: rule.host ?? request.host }, route, values, table);
  if (objection !== undefined) return refuse('ROUTE_NOT_FOUND', `the part ${quote(route.key ?? '')} ${objection}`);

  const part = new Exchange({
    ...request,
    headers,
    body: whole.outgoing.body,
    path: direct.path.replace(/(?<=.)\/$/, '') + (request.path.endsWith('/') && direct.path !== '/' ? '/' : ''),
    query: template.parameters.some(isFilled) ? mergedQuery(direct.query as string, request.query) : request.query,
  });
  Object.assign(part, { route, values, requestId: whole.requestId });
  const { variant, needsHttp2, deadline } = whole.outgoing;
  Object.assign(part.outgoing, { variant, needsHttp2, deadline });
  whole.onEnd(() => part.end());
  return part;
}

/** A header's value is plain text; those of a path and a query are escaped, each in its own way. */
function converted(value: string, from: Placeholder['origin'], to: Placeholder): string {
  if (to.origin === 'header')
    return from === 'header' ? toHeaderBytes(value) : toHeaderBytes(decodeStrictly(value) ?? value);
  if (from === 'header') return escapeValue(value);
  if (to.origin === 'query') return from === 'query' ? value : value.replace(/[&=+;]/g, percentEncode);
  if (from === 'query') return value.replace(/[/?\\;]/g, percentEncode);
  return to.spans ? value : value.replaceAll('/', '%2F');
}

function objectionTo(
  direct: RoutedRequest,
  route: Route,
  values: readonly string[],
  table: RouteTable<Route>,
): string | undefined {
  const { rule } = route;
  const isSound = !hasDotSegment(direct.path) && !direct.path.includes('%00') && values.every(isHeaderValue);
  if (!isSound || mismatchOf(rule, new Subject(direct), []) !== undefined) return 'does not take these values';
  // `/users/{rest}` must be no way around the protections of `/users/admin/{rest}`.
  const winner = table.find(direct)?.route;
  if (winner === undefined || winner === route || !winner.steps.some(({ guards }) => guards)) return undefined;
  const usualWinner = table.find({ ...requestFor(rule, direct.method, usualValue), host: direct.host })?.route;
  return winner === usualWinner ? undefined : `would reach what ${quote(winner.name)} protects`;
}

function mergedQuery(own: string, sent: string | undefined): string {
  const nameIn = (parameter: string): string => parameterName(parameter).toLowerCase();
  const taken = own.split('&').map(nameIn);
  return [own, ...(sent ? sent.split('&') : []).filter((parameter) => !taken.includes(nameIn(parameter)))].join('&');
}
