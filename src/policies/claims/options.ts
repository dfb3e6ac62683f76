import { map } from '../../config/options/containers.ts';
import { InvalidValue, scalar } from '../../config/options/scalars.ts';
import { type ClaimType, claimType } from '../../gateway/claims.ts';
import { quote } from '../../text.ts';

/** `Claims[type] > value`, or `Claims[type] > value[index] > delimiters`. */
export interface ClaimExpression {
  readonly type: ClaimType;
  readonly piece: { readonly index: number; readonly delimiters: string } | undefined;
}

const EXPRESSION = /^\s*Claims\[([^\]]+)\]\s*>\s*value(?:\[(\d{1,6})\]\s*>(.+))?\s*$/is;

export function parseClaimExpression(written: string): ClaimExpression {
  const [, type, index, delimiters = ''] = EXPRESSION.exec(written) ?? [];
  if (type === undefined) {
    throw new InvalidValue(
      `${quote(written)} is not a claim expression.`,
      'Write "Claims[sub] > value", or "Claims[sub] > value[1] > |" for a piece of it.',
    );
  }
  // Ocelot trims the delimiters, so it cannot split on a space. Where nothing else is left, a space is meant.
  return {
    type: claimType(type),
    piece: index === undefined ? undefined : { index: Number(index), delimiters: delimiters.trim() || ' ' },
  };
}

const expression = scalar('claim expression', { type: 'string' }, parseClaimExpression);

export const claimOptions = {
  AddClaimsToRequest: map(expression('Makes claims from other claims, before the claim rules are checked.'), {
    protects: true,
  }),
  AddHeadersToRequest: map(expression("Sets request headers from claims, in place of the caller's."), {
    protects: true,
  }),
  AddQueriesToRequest: map(expression("Sets query parameters from claims, in place of the caller's."), {
    protects: true,
  }),
  ChangeDownstreamPathTemplate: map(expression('Fills placeholders of `DownstreamPathTemplate` from claims.'), {
    protects: true,
  }),
};
