import { nearest } from '../config/options/nearest.ts';
import { joinWords, quote } from '../text.ts';
import { fillPattern, type Pattern } from './pattern.ts';
import { hostSpellings, mismatchOf, OWN_PRIORITY, type RoutedRequest, type RouteRule, Subject } from './route-rule.ts';
import type { UpstreamTemplate } from './upstream-template.ts';
import { decodeForMatching } from './url-text.ts';

const MOST_NEAR_MISSES = 10;

/** The routes that a person might have expected to win, each with the reason why it did not. */
export function nearMisses<Route extends { readonly rule: RouteRule }>(
  routes: readonly Route[],
  request: RoutedRequest,
  winner: Route | undefined,
): { route: Route; reason: string }[] {
  const subject = new Subject(request);
  const samePath: { route: Route; reason: string }[] = [];
  const similarPath: typeof samePath = [];
  for (const route of routes) {
    if (route === winner) continue;
    const { rule } = route;
    if (rule.template.matchPath(subject.path, []))
      samePath.push({ route, reason: whyItLost(rule, subject, winner?.rule) });
    else {
      const reason = howPathMisses(rule.template, subject, winner === undefined);
      if (reason !== undefined) similarPath.push({ route, reason });
    }
  }
  return [...samePath, ...similarPath].slice(0, MOST_NEAR_MISSES);
}

function whyItLost(rule: RouteRule, subject: Subject, winner: RouteRule | undefined): string {
  const { request } = subject;
  const { template } = rule;
  const mismatch = mismatchOf(rule, subject, []);
  if (mismatch === 'method') return `It takes ${joinWords(rule.methods, 'or')}, not ${request.method}.`;
  if (rule.host !== undefined && !hostSpellings(request.host).includes(rule.host))
    return `It needs the host ${quote(rule.host)}, not ${quote(request.host)}.`;
  if (mismatch === 'query')
    return `It needs a query that starts ${quote(template.parameters.map(asWritten).join('&'))}; order counts.`;

  const unmet = template.headers.find((header) => !template.matchHeader(header, request.headers.get(header.name), []));
  if (unmet !== undefined) {
    const sent = request.headers.get(unmet.name);
    return `It needs the header ${unmet.name} to be ${quote(asWritten(unmet.pattern))}, and that is ${sent === undefined ? 'absent' : quote(sent)}.`;
  }
  if (winner?.priority === OWN_PRIORITY) return "It matches too, but the gateway's own paths come first.";
  if (winner?.host !== undefined && rule.host === undefined)
    return 'It matches too, but a route with an UpstreamHost comes first.';
  if (winner?.priority === rule.priority)
    return 'It matches too, with the same priority, but is written later. Being more specific counts for nothing.';
  const why = template.isCatchAll ? ', as for every catch-all' : '';
  return `It matches too, but its priority is ${rule.priority}${why}, and the winner's is ${winner?.priority}.`;
}

function howPathMisses(
  template: UpstreamTemplate,
  { path, request }: Subject,
  looksForSlips: boolean,
): string | undefined {
  const endsInSlash = request.path.endsWith('/');
  if (template.matchPath(decodeForMatching(endsInSlash ? request.path.slice(0, -1) : `${request.path}/`, '/'), [])) {
    return `It would match ${endsInSlash ? 'without the' : 'with a'} final slash.`;
  }
  const fitsWith = (change: (segment: Pattern) => Pattern): boolean =>
    template.matchPath(path, [], template.segments.map(change));
  if (
    fitsWith((segment) => ({
      ...segment,
      literals: segment.literals.map((text) => text.toLowerCase()),
      caseSensitive: false,
    }))
  ) {
    return 'It differs only in letter case, and has RouteIsCaseSensitive.';
  }
  if (fitsWith((segment) => ({ ...segment, slots: segment.slots.map((slot) => ({ ...slot, constraints: [] })) }))) {
    const constrained = template.placeholders.filter(
      ({ origin, constraints }) => origin === 'path' && constraints.length > 0,
    );
    return `A value does not meet ${joinWords(
      constrained.map(({ name, constraints }) => `{${name}:${constraints.map(({ written }) => written).join(':')}}`),
      'or',
    )}.`;
  }
  if (!looksForSlips) return undefined;

  const sent = path.text.split('/').slice(1);
  for (const [index, segment] of template.segments.entries()) {
    const [literal = ''] = segment.written;
    const instead = sent[index] ?? '';
    if (segment.slots.length > 0 || nearest(instead, [literal], literal.length > 4 ? 2 : 1) === undefined) continue;
    const mended = `/${sent.with(Math.min(index, sent.length - 1), literal).join('/')}`;
    if (template.matchPath(decodeForMatching(mended, '/'), []))
      return `It has ${quote(literal)} where the request has ${quote(instead)}.`;
  }
  return undefined;
}

function asWritten(pattern: Pattern): string {
  return fillPattern(pattern, ({ name }) => `{${name}}`, String);
}
