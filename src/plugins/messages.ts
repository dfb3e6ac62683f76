import { Readable } from 'node:stream';
import { bodyOf, decompress, limited, readWhole, textIn, upTo } from '../gateway/bodies.ts';
import type { Exchange } from '../gateway/exchange.ts';
import type { Failure } from '../gateway/failure.ts';
import { FailureError } from '../gateway/failure.ts';
import {
  DIGEST_HEADER,
  fromHeaderBytes,
  HeaderList,
  isHeaderValue,
  isPerConnection,
  isToken,
  toHeaderBytes,
} from '../gateway/header-list.ts';
import type { Reply } from '../gateway/reply.ts';
import { discard, replyOf } from '../gateway/reply.ts';
import type { Answer, Message, MessageHeaders, PluginReply, PluginRequest } from '../plugin.ts';
import { quote } from '../text.ts';
import type { PluginContext } from './plugins.ts';
import type { Allowance } from './supervise.ts';

// A request and a reply as plugins see them. Fields are private at run time, so a plugin cannot come to depend on them.

const LONGEST_SILENCE = 60;

class EditableHeaders implements MessageHeaders {
  readonly #lists: readonly [HeaderList, ...HeaderList[]];
  readonly #onEdit: ((edit: string) => void) | undefined;

  /** Reads come from the first list, and edits go to all. */
  constructor(lists: readonly [HeaderList, ...HeaderList[]], onEdit?: (edit: string) => void) {
    this.#lists = lists;
    this.#onEdit = onEdit;
  }

  get(name: string): string | undefined {
    const value = this.#lists[0].get(name.toLowerCase());
    return value && fromHeaderBytes(value);
  }

  set(name: string, value: string): void {
    this.delete(name);
    this.append(name, value);
  }

  append(name: string, value: string): void {
    const bytes = toHeaderBytes(String(value));
    if (!isToken(name) || !isHeaderValue(bytes))
      throw new TypeError(`the header ${quote(name)} has a malformed name or value`);
    // The gateway frames each message itself.
    if (isPerConnection(name.toLowerCase())) return;
    for (const list of this.#lists) list.add(name, bytes);
    this.#onEdit?.(`${name}: ${bytes}`);
  }

  delete(name: string): void {
    for (const list of this.#lists) list.removeLookalikes(name.toLowerCase());
    this.#onEdit?.(name);
  }

  *[Symbol.iterator](): Iterator<[string, string]> {
    const { keys, lines } = this.#lists[0].copy();
    for (const [index, key] of keys.entries()) yield [key, fromHeaderBytes(lines[2 * index + 1] as string)];
  }
}

abstract class Body implements Message {
  abstract readonly headers: MessageHeaders;
  abstract bytes(): Promise<Buffer>;
  abstract setBody(body: unknown): void;

  async text(): Promise<string> {
    return textIn(await this.bytes(), this.headers.get('content-type'));
  }

  async json<Value>(): Promise<Value> {
    const text = await this.text();
    try {
      return JSON.parse(text);
    } catch {
      // The parser's own message quotes the body, which must not reach a log.
      throw this.notJson();
    }
  }

  protected abstract notJson(): FailureError;
}

/** Also makes the headers fit the new body. */
function encode(body: unknown, headers: HeaderList): Buffer {
  const isBytes = body instanceof Uint8Array;
  const type = headers.get('content-type');
  headers.removeWhere((key) => key === 'content-encoding' || key === 'etag' || DIGEST_HEADER.test(key));
  if (body === undefined || isBytes) return Buffer.from(body ?? '');
  const isText = typeof body === 'string';
  const keepsType = type !== undefined && (isText || /json/i.test(type));
  headers.set(
    'Content-Type',
    keepsType
      ? type.replace(/charset=[^;]*/i, 'charset=utf-8')
      : isText
        ? 'text/plain; charset=utf-8'
        : 'application/json',
  );
  return Buffer.from(isText ? body : JSON.stringify(body));
}

export class RequestView extends Body implements PluginRequest {
  readonly headers: MessageHeaders;
  readonly #exchange: Exchange;
  readonly #context: PluginContext;
  readonly #allowance: Allowance | undefined;
  #reading: Promise<void> | undefined;

  /** Before authentication, an edit is made to the caller's headers too, since schemes read those. */
  constructor(exchange: Exchange, context: PluginContext, allowance: Allowance | undefined, isEarly: boolean) {
    super();
    const { outgoing, request } = exchange;
    this.#exchange = exchange;
    this.#context = context;
    this.#allowance = allowance;
    // A plugin may tell the service who is calling, so what it writes keeps cached replies apart.
    this.headers = new EditableHeaders(isEarly ? [outgoing.headers, request.headers] : [outgoing.headers], (edit) => {
      outgoing.variant += `${edit}\n`;
    });
  }

  get method(): string {
    return this.#exchange.outgoing.method;
  }

  set method(method: string) {
    if (!isToken(method)) throw new TypeError(`${quote(method)} is not a method`);
    this.#exchange.outgoing.method = method.toUpperCase();
  }

  get target(): string {
    return this.#exchange.outgoing.target;
  }

  set target(target: string) {
    if (this.target === '') throw new TypeError('the target can be set from afterAuthorization on');
    if (!/^\/[!-~]*$/.test(target)) throw new TypeError('a target starts with a slash, and is escaped');
    this.#exchange.outgoing.target = target;
  }

  get service(): string | undefined {
    return this.#exchange.outgoing.host?.origin;
  }

  get host(): string {
    return this.#exchange.request.host;
  }

  get path(): string {
    return this.#exchange.request.path;
  }

  get query(): URLSearchParams {
    return new URLSearchParams(this.#exchange.request.query);
  }

  async bytes(): Promise<Buffer> {
    const { outgoing } = this.#exchange;
    const { largestBody, clock } = this.#context;
    const tooLarge: Failure = {
      code: 'BODY_TOO_LARGE',
      cause: `a plugin reads the body, which is over MaxPluginBodySize, ${largestBody} bytes`,
    };
    const keep = async (): Promise<void> => {
      if (outgoing.body === undefined || outgoing.body.replayable) return;
      if ((outgoing.body.length ?? 0) > largestBody) throw new FailureError(tooLarge.code, tooLarge.cause);
      const source = limited(outgoing.body.open(), Infinity, LONGEST_SILENCE, clock);
      // If the plugin goes on after a failure, the rest must not pass for the whole.
      outgoing.body = {
        length: undefined,
        replayable: false,
        open: () =>
          new Readable({
            read() {
              this.destroy(new FailureError(tooLarge.code, tooLarge.cause));
            },
          }),
      };
      outgoing.body = bodyOf(await readWhole(source, upTo(largestBody, tooLarge)));
    };
    this.#reading ??= this.#allowance?.excusing(keep) ?? keep();
    await this.#reading;
    const bytes = await readWhole(outgoing.body?.open() ?? Buffer.alloc(0), upTo(largestBody, tooLarge));
    return decompress(bytes, outgoing.headers.get('content-encoding'), largestBody, {
      tooLarge,
      invalid: 'REQUEST_INVALID',
    });
  }

  setBody(body: unknown): void {
    const { outgoing } = this.#exchange;
    this.#reading = undefined;
    outgoing.body = bodyOf(encode(body, outgoing.headers));
  }

  protected notJson(): FailureError {
    return new FailureError('REQUEST_INVALID', `the plugin ${quote(this.#context.plugin.name)} needs a body of JSON`);
  }
}

export class ReplyView extends Body implements PluginReply {
  readonly headers: MessageHeaders;
  readonly #reply: Reply;
  readonly #context: PluginContext;
  #reading: Promise<void> | undefined;

  constructor(reply: Reply, context: PluginContext) {
    super();
    this.#reply = reply;
    this.#context = context;
    this.headers = new EditableHeaders([reply.headers]);
  }

  /** What a plugin returned, as the gateway's reply. */
  static async unwrap(result: unknown, context: PluginContext): Promise<Reply> {
    if (result instanceof ReplyView) {
      await result.#reading;
      return result.#reply;
    }
    const { status, headers = {}, body } = (result ?? {}) as Partial<Answer>;
    if (status === undefined || result instanceof Response)
      throw new TypeError('it returned neither the reply of next() nor { status, headers, body }');
    const view = new ReplyView(replyOf(status, new HeaderList()), context);
    view.status = status;
    view.setBody(body);
    for (const [name, value] of Object.entries(headers)) view.headers.set(name, value);
    return view.#reply;
  }

  get status(): number {
    return this.#reply.status;
  }

  set status(status: number) {
    if (!Number.isInteger(status) || status < 200 || status > 999)
      throw new TypeError('a status is a number from 200 to 999');
    Object.assign(this.#reply, { status, reason: undefined });
  }

  get failure(): string | undefined {
    return this.#reply.failure?.code;
  }

  async bytes(): Promise<Buffer> {
    const reply = this.#reply;
    const { largestBody } = this.#context;
    const tooLarge: Failure = {
      code: 'REPLY_TOO_LARGE',
      cause: `a plugin reads the reply, which is over MaxPluginBodySize, ${largestBody} bytes`,
    };
    this.#reading ??= readWhole(reply.body, upTo(largestBody, tooLarge)).then((bytes) => {
      reply.body = bytes;
    });
    await this.#reading;
    // A copy, since the bytes may be the cache's.
    return decompress(Buffer.from(reply.body as Buffer), reply.headers.get('content-encoding'), largestBody, {
      tooLarge,
      invalid: 'SERVICE_REPLY_INVALID',
    });
  }

  setBody(body: unknown): void {
    const reply = this.#reply;
    const bytes = encode(body, reply.headers);
    discard(reply);
    this.#reading = undefined;
    Object.assign(reply, { body: bytes, length: reply.status === 204 ? undefined : bytes.length });
  }

  protected notJson(): FailureError {
    return new FailureError(
      'SERVICE_REPLY_INVALID',
      `the plugin ${quote(this.#context.plugin.name)} needs a reply of JSON`,
    );
  }
}
