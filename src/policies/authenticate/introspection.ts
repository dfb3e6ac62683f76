import type { Clock } from '../../clock.ts';
import type { Failure } from '../../gateway/failure.ts';
import { parseObject } from '../../json.ts';
import type { Log } from '../../telemetry/log.ts';
import { messageOf } from '../../text.ts';
import { fetchText } from '../../transport/fetch-text.ts';
import type { Authority } from './authority.ts';
import { audienceFault, lifetimeFault, type TokenRules, timeIn } from './jwt/rules.ts';
import { claimsOf } from './jwt/token.ts';
import { invalid, type Payload, type Verdict } from './scheme.ts';
import { VerdictCache } from './verdict-cache.ts';

/** Times are in milliseconds. */
export interface IntrospectionSettings {
  readonly endpoint: string | undefined;
  readonly id: string;
  readonly secret: string;
  /** IdentityServer answers an API only about its own tokens, and may leave `aud` out. */
  readonly asksAsApi: boolean;
  readonly httpsOnly: boolean;
  readonly timeout: number;
  /** 0 keeps nothing. */
  readonly cacheDuration: number;
  readonly rules: TokenRules;
}

const MOST_CALLS_IN_FLIGHT = 1000;

/** Asks the authority about each token (RFC 7662). */
export class Introspector {
  private readonly cache = new VerdictCache();
  private readonly asking = new Map<string, Promise<Verdict>>();
  private readonly settings: IntrospectionSettings;
  private readonly authority: Authority | undefined;
  private readonly clock: Clock;
  private readonly log: Log;

  constructor(settings: IntrospectionSettings, authority: Authority | undefined, clock: Clock, log: Log) {
    this.settings = settings;
    this.authority = authority;
    this.clock = clock;
    this.log = log;
  }

  verify(token: string): Verdict | Promise<Verdict> {
    const known = this.cache.get(token, this.clock.now()) ?? this.asking.get(token);
    if (known !== undefined) return known;
    if (this.asking.size >= MOST_CALLS_IN_FLIGHT)
      return this.unavailable(`${MOST_CALLS_IN_FLIGHT} other tokens are being checked`);
    const verdict = this.ask(token)
      .catch((error) => this.unavailable(messageOf(error)))
      .finally(() => this.asking.delete(token));
    this.asking.set(token, verdict);
    return verdict;
  }

  private async ask(token: string): Promise<Verdict> {
    const { authority, settings } = this;
    if (settings.endpoint === undefined && authority?.current === undefined) await authority?.refresh();
    const endpoint = settings.endpoint ?? authority?.current?.introspectionEndpoint;
    if (endpoint === undefined) throw new Error(authority?.trouble ?? 'the authority has no introspection endpoint');

    const { id, secret, httpsOnly, timeout, cacheDuration } = settings;
    const form = new URLSearchParams({ token, token_type_hint: 'access_token', client_id: id, client_secret: secret });
    const text = await fetchText(endpoint, { form, httpsOnly, timeout });
    const answer = parseObject(text);
    if (answer === undefined) throw new Error('its answer is not a JSON object');
    const fault = this.faultIn(answer);
    if (fault !== undefined) return fault;

    const claims = claimsOf(answer, text);
    if (cacheDuration > 0)
      this.cache.set(
        token,
        claims,
        text.length,
        Math.min(timeIn(answer.exp) ?? Infinity, this.clock.now() + cacheDuration),
      );
    return claims;
  }

  private faultIn(answer: Payload): Failure | undefined {
    const { rules, asksAsApi } = this.settings;
    if (answer.active !== true) return invalid('the authority says that the token is not active');
    if (
      [answer.token_type, answer.token_use, answer.typ].some((kind) =>
        /^(refresh|offline|id)([_ -]?token)?$/i.test(String(kind)),
      )
    ) {
      return invalid('the token is not an access token');
    }
    const wrongAudience = asksAsApi && answer.aud === undefined ? undefined : audienceFault(answer, rules);
    return wrongAudience ?? lifetimeFault(answer, { ...rules, needsExpiry: false }, this.clock.now());
  }

  private unavailable(cause: string): Failure {
    this.log.trouble({ client: this.settings.id, cause }, 'A token could not be introspected');
    return { code: 'AUTHORITY_UNAVAILABLE', cause: `introspection failed: ${cause}` };
  }
}
