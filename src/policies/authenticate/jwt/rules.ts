import type { Failure } from '../../../gateway/failure.ts';
import { quote, quoteAll } from '../../../text.ts';
import { caseHint } from '../../authorize/near-miss.ts';
import { invalid, type Payload } from '../scheme.ts';

/** What a genuine token must say. An absent list means that any value will do. */
export interface TokenRules {
  readonly issuers: readonly string[] | undefined;
  readonly audiences: readonly string[] | undefined;
  readonly checksLifetime: boolean;
  readonly needsExpiry: boolean;
  /** In seconds. */
  readonly skew: number;
}

/** `ownIssuer` is the one that the authority names, beside those in the rules. */
export function issuerFault(
  { iss }: Payload,
  { issuers }: TokenRules,
  ownIssuer: string | undefined,
): Failure | undefined {
  if (issuers === undefined) return undefined;
  if (typeof iss !== 'string') return invalid('the token names no issuer');
  if (iss === ownIssuer || issuers.includes(iss)) return undefined;
  if (ownIssuer !== undefined && onLoopback(iss) === onLoopback(ownIssuer)) return undefined;
  const accepted = ownIssuer === undefined ? issuers : [ownIssuer, ...issuers];
  return invalid(`the token's issuer is ${quote(iss)}, not ${quoteAll(accepted, 'or')}${caseHint(accepted, [iss])}`);
}

/** A provider on this machine names itself after whichever loopback spelling it was asked by. */
export function onLoopback(issuer: string): string {
  return issuer.replace(/^(https?:\/\/)(?:127\.0\.0\.1|\[::1\])(?=[:/]|$)/, '$1localhost');
}

export function audienceFault({ aud }: Payload, { audiences }: TokenRules): Failure | undefined {
  if (audiences === undefined) return undefined;
  const held = (Array.isArray(aud) ? aud : [aud]).filter((value) => typeof value === 'string');
  // As in .NET, a final slash does not count.
  const isSame = (a: string, b: string): boolean => a === b || `${a}/` === b || a === `${b}/`;
  if (held.some((value) => audiences.some((audience) => isSame(value, audience)))) return undefined;
  const found = held.length === 0 ? 'missing' : quoteAll(held.slice(0, 10));
  return invalid(
    `the token's audience is ${found}, and must hold ${quoteAll(audiences, 'or')}${caseHint(audiences, held)}`,
  );
}

/** `iat` is not looked at: home-made tokens fill it with dates in words. */
export function lifetimeFault(
  payload: Payload,
  { checksLifetime, needsExpiry, skew }: TokenRules,
  now: number,
): Failure | undefined {
  if (!checksLifetime) return undefined;
  const expires = timeIn(payload.exp);
  const begins = timeIn(payload.nbf);
  if (Number.isNaN(expires) || Number.isNaN(begins)) return invalid("the token's exp or nbf is not a number");
  if (expires === undefined && needsExpiry) return invalid('the token has no exp');
  if (begins !== undefined && begins - skew * 1000 > now) {
    return invalid(
      `the token is not valid for another ${Math.ceil((begins - now) / 1000)} s, and ClockSkew is ${skew} s`,
    );
  }
  if (expires !== undefined && expires + skew * 1000 <= now) {
    return {
      code: 'TOKEN_EXPIRED',
      cause: `the token expired ${Math.floor((now - expires) / 1000)} s ago, and ClockSkew is ${skew} s`,
    };
  }
  return undefined;
}

/** Milliseconds since 1970; NaN for what is not a time. */
export function timeIn(claim: unknown): number | undefined {
  if (claim === undefined) return undefined;
  const seconds = typeof claim === 'string' && /^\d+(\.\d+)?$/.test(claim) ? Number(claim) : claim;
  return typeof seconds === 'number' && Number.isFinite(seconds) ? seconds * 1000 : Number.NaN;
}
