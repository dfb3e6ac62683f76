import { Claims } from '../../../gateway/claims.ts';
import type { Failure } from '../../../gateway/failure.ts';
import { parseObject, withDigitsKept } from '../../../json.ts';
import { quote } from '../../../text.ts';
import { invalid, type Payload } from '../scheme.ts';
import { type Algorithm, algorithmNamed } from './signing-key.ts';

/** A JWT taken apart. Nothing in it is trusted yet. */
export interface Token {
  readonly algorithm: Algorithm;
  readonly keyId: string | undefined;
  readonly type: unknown;
  readonly payload: Payload;
  readonly payloadText: string;
  readonly signedText: string;
  readonly signature: Buffer;
}

const COMPACT = /^([\w-]+)\.([\w-]+)\.([\w-]*)$/;

export function readToken(text: string): Token | Failure {
  const [, head, body = '', signature = ''] = COMPACT.exec(text) ?? [];
  if (head === undefined) return invalid('the token is not a JWT');
  const payloadText = Buffer.from(body, 'base64url').toString();
  const header = headerIn(head);
  const payload = parseObject(payloadText);
  if (header === undefined || payload === undefined)
    return invalid("the token's header or payload is not a JSON object");
  if (header.crit !== undefined) return invalid('the token demands an extension (crit) that is not supported');
  const algorithm = algorithmNamed(header.alg);
  if (algorithm === undefined)
    return invalid(
      `the token's algorithm is ${typeof header.alg === 'string' ? quote(header.alg) : 'missing'}, which no key allows`,
    );
  const keyId = typeof header.kid === 'string' ? header.kid : undefined;
  return {
    algorithm,
    keyId,
    type: header.typ,
    payload,
    payloadText,
    signedText: `${head}.${body}`,
    signature: Buffer.from(signature, 'base64url'),
  };
}

let lastHeader: { readonly text: string; readonly parsed: Payload | undefined } = { text: '', parsed: undefined };

/** All tokens of one key have the same header. */
function headerIn(text: string): Payload | undefined {
  if (text !== lastHeader.text) lastHeader = { text, parsed: parseObject(Buffer.from(text, 'base64url').toString()) };
  return lastHeader.parsed;
}

/** `payload` is the parse of `text`. */
export function claimsOf(payload: Payload, text: string): Claims {
  return Claims.from(withDigitsKept(payload, text));
}
