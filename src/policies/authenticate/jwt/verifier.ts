import type { Clock } from '../../../clock.ts';
import type { Failure } from '../../../gateway/failure.ts';
import { quote, quoteAll } from '../../../text.ts';
import { invalid, type Payload, type Verdict } from '../scheme.ts';
import { VerdictCache } from '../verdict-cache.ts';
import { audienceFault, issuerFault, lifetimeFault, type TokenRules, timeIn } from './rules.ts';
import { type Algorithm, isSignedBy, type SigningKey } from './signing-key.ts';
import { claimsOf, readToken, type Token } from './token.ts';

export interface KeySet {
  readonly keys: readonly SigningKey[];
  /** The issuer that an authority names. */
  readonly issuer: string | undefined;
}

export interface KeySource {
  /** A new object whenever the keys change; absent until there are any. */
  readonly current: KeySet | undefined;
  /** Why there are none. */
  readonly trouble?: string | undefined;
  /** Looks for newer keys, unless it did so a moment ago. */
  refresh?(): Promise<void> | undefined;
}

export interface JwtRules extends TokenRules {
  readonly algorithms: readonly Algorithm[] | undefined;
  readonly types: readonly string[] | undefined;
  /** A check of the issuer's own, beside the rules. */
  readonly alsoRefuses?: (payload: Payload) => Failure | undefined;
}

const LONGEST_CACHING = 3_600_000;

export class JwtVerifier {
  private readonly source: KeySource;
  private readonly rules: JwtRules;
  private readonly clock: Clock;
  private readonly cache = new VerdictCache();
  private cachedUnder: KeySet | undefined;

  constructor(source: KeySource, rules: JwtRules, clock: Clock) {
    this.source = source;
    this.rules = rules;
    this.clock = clock;
  }

  verify(text: string): Verdict | Promise<Verdict> {
    const { current } = this.source;
    const known = current === this.cachedUnder ? this.cache.get(text, this.clock.now()) : undefined;
    if (known !== undefined) return known;

    const token = readToken(text);
    if ('code' in token) return token;
    const fault = this.signatureFault(token);
    if (fault === undefined) return this.accept(text, token);

    // The authority may have a new key. A token that is plainly another's is no reason to ask.
    const couldBeOurs =
      !token.algorithm.startsWith('HS') &&
      (current === undefined || issuerFault(token.payload, this.rules, current.issuer) === undefined);
    const refreshing = couldBeOurs ? this.source.refresh?.() : undefined;
    return refreshing?.then(() => this.signatureFault(token) ?? this.accept(text, token)) ?? fault;
  }

  /** All that a token must pass except its signature. */
  contentFault({ algorithm, type, payload }: Token, ownIssuer: string | undefined): Failure | undefined {
    const { rules } = this;
    if (rules.algorithms?.includes(algorithm) === false) return invalid(`ValidAlgorithms does not list ${algorithm}`);
    if (rules.types?.includes(type as string) === false)
      return invalid(`the token's typ is not ${quoteAll(rules.types, 'or')}`);
    return (
      issuerFault(payload, rules, ownIssuer) ??
      rules.alsoRefuses?.(payload) ??
      audienceFault(payload, rules) ??
      lifetimeFault(payload, rules, this.clock.now())
    );
  }

  private signatureFault({ algorithm, keyId, signedText, signature }: Token): Failure | undefined {
    const { current, trouble } = this.source;
    if (current === undefined)
      return { code: 'AUTHORITY_UNAVAILABLE', cause: `there are no keys yet${trouble ? `: ${trouble}` : ''}` };
    const named = current.keys.filter(({ id }) => id === undefined || keyId === undefined || id === keyId);
    if (named.some((key) => isSignedBy(key, algorithm, signedText, signature))) return undefined;
    if (named.length === 0) return invalid(`the authority has no key ${quote(keyId ?? '')}`);
    if (named.some(({ algorithms }) => algorithms.includes(algorithm)))
      return invalid("the token's signature does not match the key");
    return invalid(`the token is signed with ${algorithm}, and the key is for ${named[0]?.algorithms.join(', ')}`);
  }

  private accept(text: string, token: Token): Verdict {
    const { current } = this.source;
    const fault = this.contentFault(token, current?.issuer);
    if (fault !== undefined) return fault;
    // What a withdrawn key signed must be checked again.
    if (current !== this.cachedUnder) this.cache.clear();
    this.cachedUnder = current;
    const claims = claimsOf(token.payload, token.payloadText);
    const until = Math.min(timeIn(token.payload.exp) ?? Infinity, this.clock.now() + LONGEST_CACHING);
    this.cache.set(text, claims, token.payloadText.length, until);
    return claims;
  }
}
