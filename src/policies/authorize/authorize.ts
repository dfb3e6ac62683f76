import { map } from '../../config/options/containers.ts';
import { type ClaimType, claimType, PERMISSION } from '../../gateway/claims.ts';
import type { Exchange } from '../../gateway/exchange.ts';
import type { Policy, RouteContext } from '../../gateway/policy.ts';
import { type Reply, refuse } from '../../gateway/reply.ts';
import { placeholdersIn } from '../../routing/template-syntax.ts';
import { decodeStrictly, parameterName } from '../../routing/url-text.ts';
import { joinWords, quote, quoteAll } from '../../text.ts';
import { accessFor } from '../authenticate/options.ts';
import { bearerChallenge } from '../authenticate/scheme.ts';
import { caseHint, describeAbsence } from './near-miss.ts';
import { type Requirement, requirement, type Wanted } from './requirement.ts';

export const requirementOptions = {
  RouteClaimsRequirement: map(
    requirement(
      'Claims that the caller must have. A list admits any of its values, as does `"a, b"`; `"a & b"` needs both; `"{name}"` must equal that placeholder.',
    ),
    { protects: true },
  ),
};

/** Gives nothing where no claim may match. */
type WantedValue = (exchange: Exchange) => string | undefined;

interface ClaimRule {
  readonly type: ClaimType;
  readonly alternatives: readonly (readonly WantedValue[])[];
  readonly wording: string;
}

/** The second is Auth0's spelling. */
const PERMISSIONS: ClaimType = [PERMISSION, 'permissions'];

export const authorize: Policy = {
  name: 'authorize',
  routeOptions: requirementOptions,
  prepare(gateway) {
    const { report } = gateway;
    const accessOf = accessFor(gateway);

    return (route) => {
      const access = accessOf(route);
      const scopes = access.AllowAnonymous ? [] : (access.AllowedScopes ?? []);
      const permissions = access.AllowAnonymous ? [] : (access.RequiredPermissions ?? []);
      const needsAll = access.RequireAllScopes;
      const written = route.own(requirementOptions).RouteClaimsRequirement ?? {};
      const rules = Object.entries(written).map(([name, alternatives]): ClaimRule => {
        const compileWanted = (wanted: Wanted): WantedValue => {
          if (typeof wanted === 'string') return () => wanted;
          const captured = capturedValue(wanted.placeholder, route);
          if (captured === undefined && route.isSound) {
            const cause = `{${wanted.placeholder}} has no value, so no caller has it: UpstreamPathTemplate does not capture it.`;
            report.warn('PLACEHOLDER_UNDEFINED', report.at(written, name), cause, 'Add it there; letter case counts.');
          }
          return captured ?? (() => undefined);
        };
        return {
          type: claimType(name),
          alternatives: alternatives.map((values) => values.map(compileWanted)),
          wording: wordingOf(alternatives),
        };
      });
      if (scopes.length + permissions.length + rules.length === 0) return undefined;

      const wantedScopes = `the scope ${quoteAll(scopes, needsAll ? 'and' : 'or')}`;
      function refusalOf(exchange: Exchange): Reply | undefined {
        const held = exchange.caller.claims?.scopes ?? [];
        const isHeld = (scope: string): boolean => held.includes(scope);
        if (scopes.length > 0 && !(needsAll ? scopes.every(isHeld) : scopes.some(isHeld))) {
          const reply = refuse(
            'SCOPE_MISSING',
            `the route needs ${wantedScopes}, and the token has ${quoteAll(held) || 'none'}${caseHint(scopes, held)}`,
          );
          reply.headers.add('WWW-Authenticate', bearerChallenge('SCOPE_MISSING'));
          return reply;
        }
        for (const permission of permissions)
          if (!exchange.caller.claims?.holds(PERMISSIONS, permission))
            return refuse('PERMISSION_MISSING', `the route needs the permission ${quote(permission)}`);
        for (const rule of rules)
          if (!isMet(rule, exchange)) return refuse('CLAIM_REFUSED', describeMiss(rule, exchange));
        return undefined;
      }

      return {
        guards: 'scope or claim rule',
        screens: Object.values(written)
          .flat(2)
          .every((wanted) => typeof wanted === 'string'),
        run: (exchange, next) => (exchange.isPreflight ? undefined : refusalOf(exchange)) ?? next(exchange),
        describe: () =>
          `Needs ${joinWords([...(scopes.length > 0 ? [wantedScopes] : []), ...permissions.map((name) => `the permission ${quote(name)}`), ...rules.map(({ type, wording }) => `${type[0]} to be ${wording}`)])}.`,
      };
    };
  },
};

function isMet({ type, alternatives }: ClaimRule, exchange: Exchange): boolean {
  const { claims } = exchange.caller;
  if (claims === undefined) return false;
  return alternatives.some((values) =>
    values.every((wanted) => {
      const value = wanted(exchange);
      return value !== undefined && claims.holds(type, value);
    }),
  );
}

/** What a placeholder captured, as the service will read it. */
function capturedValue(name: string, { rule, target }: RouteContext): WantedValue | undefined {
  const placeholder = rule.template.placeholder(name);
  if (placeholder === undefined) return undefined;
  const { index, origin } = placeholder;
  if (origin === 'header') return ({ values }) => values[index];
  if (origin === 'path') return ({ values }) => decodeStrictly(values[index] ?? '') || undefined;

  const key = rule.template.parameters.find(({ slots }) => slots.includes(placeholder))?.written[0] ?? '';
  const isSameParameter = (parameter: string): boolean =>
    parameterName(parameter).toLowerCase() === parameterName(key).toLowerCase();
  const plus = placeholdersIn(target.syntax.path).some((other) => other.name === name) ? '+' : ' ';
  return ({ values, request }) => {
    // Sent twice, the parameter would be checked under one value while the service might read the other.
    if ((request.query ?? '').split('&').filter(isSameParameter).length > 1) return undefined;
    return decodeStrictly((values[index] ?? '').replaceAll('+', plus)) || undefined;
  };
}

function wordingOf(alternatives: Requirement): string {
  const word = (wanted: Wanted): string => (typeof wanted === 'string' ? quote(wanted) : `{${wanted.placeholder}}`);
  return joinWords(
    alternatives.map((values) => values.map(word).join(' with ')),
    'or',
  );
}

function describeMiss({ type, alternatives, wording }: ClaimRule, exchange: Exchange): string {
  const { claims } = exchange.caller;
  const held = claims?.valuesOf(type) ?? [];
  if (held.length === 0) return describeAbsence(type, claims);
  const wanted = alternatives.flat().flatMap((value) => value(exchange) ?? []);
  // A claim's value may be personal, so it is shown by `explain` and kept out of logs.
  if (exchange.note === undefined) return `the claim ${quote(type[0])} is not ${wording}`;
  return `the claim ${quote(type[0])} must be ${wording}, and is ${quoteAll(held)}${caseHint(wanted, held)}`;
}
