import type { Report } from '../../config/report.ts';
import type { Node } from '../../config/source/tree.ts';
import { Claims } from '../../gateway/claims.ts';
import type { ClientRequest, Exchange } from '../../gateway/exchange.ts';
import type { Failure, FailureCode } from '../../gateway/failure.ts';
import { FailureError } from '../../gateway/failure.ts';
import type { Policy, Rehearsal, RouteContext } from '../../gateway/policy.ts';
import { preflightMethod } from '../../gateway/preflight.ts';
import type { Reply } from '../../gateway/reply.ts';
import { refuse } from '../../gateway/reply.ts';
import { andThen, type Next, type Outcome } from '../../gateway/step.ts';
import { joinWords, quote } from '../../text.ts';
import { requirementOptions } from '../authorize/authorize.ts';
import { claimOptions } from '../claims/options.ts';
import {
  type Access,
  accessFor,
  demandIn,
  globalOptions,
  routeOptions,
  schemeNamesIn,
  type WrittenAccess,
} from './options.ts';
import { refusalsFor } from './refusals.ts';
import type { Scheme, Verdict } from './scheme.ts';
import { tokenInQuery } from './scheme.ts';
import { schemeSections } from './scheme-options.ts';
import { readSchemes, schemeBlock } from './schemes.ts';

/** One scheme's look at a request. */
interface Attempt {
  readonly name: string;
  judge(exchange: Exchange): Verdict | Promise<Verdict>;
  /** What tells this caller from all others, once it is accepted. */
  credentialOf(exchange: Exchange, claims: Claims): string | undefined;
  readonly onAccepted?: ((exchange: Exchange, claims: Claims) => void) | undefined;
}

/** Of several schemes' refusals, the caller hears the one that says most. */
const MOST_TELLING: readonly FailureCode[] = [
  'TWO_FACTOR_MISSING',
  'ORIGIN_REFUSED',
  'TOKEN_EXPIRED',
  'TOKEN_INVALID',
  'AUTHORITY_UNAVAILABLE',
  'CREDENTIALS_MISSING',
];
const CURED_BY_SIGN_IN: readonly FailureCode[] = ['CREDENTIALS_MISSING', 'TOKEN_EXPIRED', 'TWO_FACTOR_MISSING'];
const ONE_FACTOR: Failure = { code: 'TWO_FACTOR_MISSING', cause: 'neither amr nor acr holds mfa' };
const NOT_IN_A_PREFLIGHT = /^(content-.*|cookie|x[-_](http[-_])?method([-_]override)?|x[-_](original|rewrite)[-_]url)$/;

const CLAIM_USES = { ...requirementOptions, ...claimOptions };
const CLAIM_KEYS = Object.keys(CLAIM_USES) as (keyof typeof CLAIM_USES)[];

export const authenticate: Policy = {
  name: 'authenticate',
  routeOptions,
  globalOptions,
  sections: schemeSections,
  screens: true,
  prepare(gateway) {
    const { report, rehearsal } = gateway;
    const { byName, defaultName } = gateway.once(readSchemes);
    const accessOf = accessFor(gateway);
    const global = gateway.global(globalOptions).AuthenticationOptions;

    return (route) => {
      const access = accessOf(route);
      const names = schemeNamesFor(route, access, route.within(global), defaultName, report);
      if (names.length === 0) return undefined;
      const schemes = names.flatMap((name) => {
        const scheme = byName.get(name);
        return scheme === undefined ? [] : { name, scheme };
      });
      const attempts = schemes.map(({ name, scheme }) => attemptWith(name, scheme, rehearsal));
      const credentialHeaders = schemes.flatMap(({ scheme }) => scheme.headers);
      const refusal = refusalsFor(access, [...new Set(schemes.map(({ scheme }) => scheme.challenge))], report);

      const browsers = schemes.flatMap(({ scheme }) => ('judge' in scheme && scheme.signIn) || [])[0];

      function turnAway(failure: Failure, exchange: Exchange): Reply {
        const redirect = CURED_BY_SIGN_IN.includes(failure.code)
          ? browsers?.(exchange, access.RequireTwoFactor)
          : undefined;
        return redirect === undefined ? refusal(failure) : { ...redirect, failure };
      }

      function tryFrom(index: number, failures: readonly Failure[], exchange: Exchange, next: Next): Outcome {
        const attempt = attempts[index];
        // An anonymous caller on a route that needs claims is refused by the step that needs them.
        if (attempt === undefined)
          return access.AllowAnonymous ? next(exchange) : turnAway(summarise(failures), exchange);
        return andThen(attempt.judge(exchange), (given) => {
          const verdict =
            access.RequireTwoFactor && given instanceof Claims && !given.showTwoFactors ? ONE_FACTOR : given;
          // A plugin that fails says nothing about the caller, and no other scheme may stand in for it.
          if (verdict instanceof FailureError) return refuse(verdict.code, verdict.cause);
          if (!(verdict instanceof Claims)) {
            return tryFrom(
              index + 1,
              [...failures, { code: verdict.code, cause: `${attempt.name}: ${verdict.cause}` }],
              exchange,
              next,
            );
          }
          attempt.onAccepted?.(exchange, verdict);
          exchange.caller.claims = verdict;
          exchange.caller.credential = attempt.credentialOf(exchange, verdict);
          exchange.note?.(
            `${attempt.name} accepts the caller${verdict.subject === undefined ? '' : ` as ${quote(verdict.subject)}`}.`,
          );
          return next(exchange);
        });
      }

      return {
        guards: 'token check',
        access: {
          schemes: names,
          scopes: access.AllowedScopes ?? [],
          needsAllScopes: access.RequireAllScopes,
          isOptional: access.AllowAnonymous,
        },
        run(exchange, next) {
          if (preflightMethod(exchange.request) === undefined) return tryFrom(0, [], exchange, next);
          admitPreflight(exchange, credentialHeaders);
          return next(exchange);
        },
        describe: () =>
          `Tries the scheme ${joinWords(names.map(quote), 'and')}${names.length > 1 ? ', in that order' : ''}.${access.RequireTwoFactor ? ' Needs a second factor.' : ''}`,
      };
    };
  },
};

/** The route's own schemes, else the global ones, else the default scheme if the route needs one. */
function schemeNamesFor(
  route: RouteContext,
  access: Access,
  global: WrittenAccess | undefined,
  defaultName: string | undefined,
  report: Report,
): string[] {
  const own = route.own(routeOptions).AuthenticationOptions;
  const ownNames = schemeNamesIn(own, report);
  const names = ownNames.length > 0 ? ownNames : schemeNamesIn(global, report);
  const claimUse = firstClaimUse(route, report);

  if (access.AllowAnonymous) {
    const place = report.at(access, 'AllowAnonymous');
    if (claimUse !== undefined) {
      report.warn(
        'VALUE_DOUBTFUL',
        claimUse,
        `AllowAnonymous does not lift ${claimUse.name}, so a caller without those claims gets 403.`,
        'Remove one of the two.',
      );
    } else if (own?.AllowAnonymous === undefined && (ownNames.length > 0 || (own && demandIn(own)))) {
      report.warn(
        'VALUE_DOUBTFUL',
        place,
        `This opens ${quote(route.name)}, although that route asks for a token.`,
        'Add "AllowAnonymous": false to the route.',
      );
    }
    if (claimUse === undefined) return [];
  }
  if (names.length > 0) return names.map(({ name }) => name);

  const demand = demandIn(access);
  const need = demand === undefined ? claimUse : report.at(access, demand);
  if (need === undefined) return [];
  if (defaultName !== undefined) return [defaultName];
  const cause = `${need.name} asks for ${demand === 'AllowedScopes' ? 'scopes' : 'claims'}, but the route has no scheme to check a token with.`;
  const remedy = `Name one in AuthenticationOptions.AuthenticationProviderKeys or Authentication.DefaultScheme, and define it: ${schemeBlock('Bearer')}`;
  report.error('SCHEME_UNDEFINED', need, cause, remedy);
  return [];
}

function firstClaimUse(route: RouteContext, report: Report): Node | undefined {
  const written = route.own(CLAIM_USES);
  const key = CLAIM_KEYS.find((name) => written[name] !== undefined && Object.keys(written[name]).length > 0);
  return key && report.at(written, key);
}

function attemptWith(name: string, scheme: Scheme, rehearsal: Rehearsal | undefined): Attempt {
  if ('judge' in scheme) {
    return {
      name,
      judge: (exchange) =>
        rehearsal?.claims === undefined ? scheme.judge(exchange) : scheme.suppose(rehearsal.claims),
      onAccepted: scheme.onAccepted,
      credentialOf: (_, claims) => JSON.stringify([name, ...claims.byType]),
    };
  }
  const credentialIn = (request: ClientRequest): string | undefined =>
    scheme.credentialIn(request.headers) ?? (scheme.challenge === 'Bearer' ? tokenInQuery(request) : undefined);
  const missing: Failure = {
    code: 'CREDENTIALS_MISSING',
    cause: `there is no ${scheme.challenge === 'Bearer' ? 'bearer token' : 'key'} in the ${joinWords(scheme.headers, 'or')} header`,
  };
  return {
    name,
    credentialOf: ({ request }) => credentialIn(request),
    judge({ request, note }) {
      if (rehearsal?.claims !== undefined) return scheme.suppose(rehearsal.claims);
      const credential = credentialIn(request);
      if (credential === undefined) return missing;
      return rehearsal === undefined ? scheme.verify(credential) : scheme.preview(credential, (text) => note?.(text));
    },
  };
}

function summarise(failures: readonly Failure[]): Failure {
  const code =
    MOST_TELLING.find((candidate) => failures.some((failure) => failure.code === candidate)) ?? 'TOKEN_INVALID';
  return { code, cause: failures.map(({ cause }) => cause).join('; ') };
}

/** Anyone can dress a request as a preflight, so it goes on with nothing that a real one would lack. */
function admitPreflight(exchange: Exchange, credentialHeaders: readonly string[]): void {
  const { outgoing, request } = exchange;
  exchange.isPreflight = true;
  outgoing.body = undefined;
  outgoing.parameters = [['_method', undefined]];
  // A header that a transform has set is the operator's, and stays.
  const isCallers = (key: string): boolean => outgoing.headers.get(key) === request.headers.get(key);
  const unwanted = outgoing.headers.keys.filter(
    (key) => (NOT_IN_A_PREFLIGHT.test(key) || credentialHeaders.includes(key)) && isCallers(key),
  );
  for (const key of unwanted) outgoing.headers.remove(key);
  exchange.note?.('A CORS preflight needs no credentials, and goes on without a body.');
}
