import type { Named } from '../../config/options/containers.ts';
import { type Claims, claimType } from '../../gateway/claims.ts';
import type { Exchange } from '../../gateway/exchange.ts';
import { toHeaderBytes } from '../../gateway/header-list.ts';
import type { Policy } from '../../gateway/policy.ts';
import { type Reply, refuse } from '../../gateway/reply.ts';
import { placeholdersIn } from '../../routing/template-syntax.ts';
import { joinWords, quote } from '../../text.ts';
import { describeAbsence } from '../authorize/near-miss.ts';
import { isWritableHeader } from '../headers/names.ts';
import { type ClaimExpression, claimOptions } from './options.ts';

/** Puts one claim's value somewhere. */
interface Delivery {
  readonly label: string;
  readonly expression: ClaimExpression;
  /** A value that would arrive changed, and so could pass for another caller's. */
  readonly unfit: RegExp;
  put(exchange: Exchange, value: string): void;
  /** On a preflight: keeps the caller from filling this place. */
  withhold(exchange: Exchange): void;
}

const UNFIT_FOR_HEADER = /[\0-\x08\n-\x1f\x7f\p{Surrogate}]|^[ \t]|[ \t]$/u;
const UNFIT_FOR_QUERY = /\p{Surrogate}/u;
const UNFIT_FOR_PATH = /^\.{0,2}$|\p{Surrogate}/u;

export const deriveClaims: Policy = {
  name: 'derive-claims',
  screens: true,
  prepare: () => (route) => {
    const rules = Object.entries(route.own(claimOptions).AddClaimsToRequest ?? {}).map(([name, expression]) => ({
      type: claimType(name),
      expression,
    }));
    if (rules.length === 0) return undefined;
    return {
      run(exchange, next) {
        const { caller } = exchange;
        for (const { type, expression } of exchange.isPreflight ? [] : rules) {
          const value = evaluate(expression, caller.claims);
          if (value === undefined) return refuseAbsent(expression, exchange);
          caller.claims = caller.claims?.with(type, value);
          exchange.note?.(`${type[0]} is ${quote(value)}.`);
        }
        return next(exchange);
      },
      describe: () => `Makes the claims ${joinWords(rules.map(({ type }) => type[0]))}.`,
    };
  },
};

export const forwardClaims: Policy = {
  name: 'forward-claims',
  routeOptions: claimOptions,
  prepare:
    ({ report }) =>
    (route) => {
      const {
        AddHeadersToRequest: headers = {},
        AddQueriesToRequest: queries = {},
        ChangeDownstreamPathTemplate: paths = {},
      } = route.own(claimOptions);
      const { path, query = [], text } = route.target.syntax;
      const names = placeholdersIn([...path, ...query]).map(({ name }) => name);
      const stray = route.isSound ? Object.keys(paths).find((name) => !names.includes(name)) : undefined;
      if (stray !== undefined) {
        // Passing the request on would drop the claim that was meant to confine it.
        const cause = `DownstreamPathTemplate ${quote(text)} has no {${stray}} to put the claim in`;
        report.warn(
          'PLACEHOLDER_UNDEFINED',
          report.at(paths, stray),
          `${cause}, so this route answers 404.`,
          `Add {${stray}} to it; letter case counts.`,
        );
        return { run: () => refuse('ROUTE_NOT_FOUND', cause), describe: () => `${cause}.` };
      }

      const each = (
        written: Named<ClaimExpression>,
        make: (name: string, expression: ClaimExpression) => Delivery | [],
      ): Delivery[] => Object.entries(written).flatMap(([name, expression]) => make(name, expression));
      const deliveries = [
        ...each(headers, (name, expression) =>
          isWritableHeader(headers, name, report) ? toHeader(name, expression) : [],
        ),
        ...each(queries, toQuery),
        ...each(paths, toPath),
      ];
      if (deliveries.length === 0) return undefined;

      return {
        run(exchange, next) {
          for (const delivery of deliveries) {
            if (exchange.isPreflight) {
              delivery.withhold(exchange);
              continue;
            }
            const value = evaluate(delivery.expression, exchange.caller.claims);
            if (value === undefined) return refuseAbsent(delivery.expression, exchange);
            if (delivery.unfit.test(value)) {
              return refuse(
                'CLAIM_REFUSED',
                `the value of ${quote(delivery.expression.type[0])} cannot be put into ${delivery.label}`,
              );
            }
            delivery.put(exchange, value);
          }
          return next(exchange);
        },
        describe: () =>
          `Puts ${joinWords(deliveries.map(({ expression, label }) => `${expression.type[0]} into ${label}`))}.`,
      };
    },
};

function toHeader(name: string, expression: ClaimExpression): Delivery {
  const key = name.toLowerCase();
  return {
    label: `the header ${name}`,
    expression,
    unfit: UNFIT_FOR_HEADER,
    put({ outgoing }, value) {
      outgoing.headers.removeLookalikes(key);
      outgoing.headers.add(name, toHeaderBytes(value), key);
    },
    withhold: ({ outgoing }) => outgoing.headers.removeLookalikes(key),
  };
}

function toQuery(name: string, expression: ClaimExpression): Delivery {
  function put({ outgoing }: Exchange, value?: string): void {
    outgoing.parameters ??= [];
    outgoing.parameters.push([name, value]);
  }
  return { label: `the parameter ${name}`, expression, unfit: UNFIT_FOR_QUERY, put, withhold: put };
}

function toPath(name: string, expression: ClaimExpression): Delivery {
  function put({ outgoing }: Exchange, value = '-'): void {
    outgoing.placeholders ??= new Map();
    outgoing.placeholders.set(name, value);
  }
  return { label: `{${name}}`, expression, unfit: UNFIT_FOR_PATH, put, withhold: put };
}

function evaluate({ type, piece }: ClaimExpression, claims: Claims | undefined): string | undefined {
  const values = claims?.valuesOf(type) ?? [];
  if (values.length === 0) return undefined;
  const whole = values.length === 1 ? (values[0] as string) : values.join(',');
  if (piece === undefined) return whole;
  const [first = '', ...others] = piece.delimiters;
  return others.reduce((text, delimiter) => text.replaceAll(delimiter, () => first), whole).split(first)[piece.index];
}

function refuseAbsent({ type, piece }: ClaimExpression, { caller: { claims } }: Exchange): Reply {
  if (claims === undefined || claims.valuesOf(type).length === 0)
    return refuse('CLAIM_REFUSED', describeAbsence(type, claims));
  return refuse(
    'CLAIM_REFUSED',
    `the claim ${quote(type[0])} has no piece ${piece?.index} when split at ${quote(piece?.delimiters ?? '')}`,
  );
}
