import type { Claims } from '../../gateway/claims.ts';
import type { Failure } from '../../gateway/failure.ts';
import type { HeaderList } from '../../gateway/header-list.ts';

export type Verdict = Claims | Failure;

export type Payload = Readonly<Record<string, unknown>>;

/** One way of telling who a caller is. */
export interface Scheme {
  /** The headers that it reads, in lower case. */
  readonly headers: readonly string[];
  /** What a 401 asks for in `WWW-Authenticate`. */
  readonly challenge: string;
  credentialIn(headers: HeaderList): string | undefined;
  verify(credential: string): Verdict | Promise<Verdict>;
  /** For `explain`: as much of `verify` as needs no network. `note` hears what was left unchecked. */
  preview(credential: string, note: (text: string) => void): Verdict;
  /** For `explain --claims`: the verdict on a genuine credential that says this. */
  suppose(payload: Payload): Verdict;
  /** Makes a token that it accepts, where it holds the key that signs. */
  readonly issue?: ((claims: Payload) => string) | undefined;
}

export function invalid(cause: string): Failure {
  return { code: 'TOKEN_INVALID', cause };
}
