import { addHeaderLines } from '../../gateway/header-lines.ts';
import { HeaderList, tokensIn } from '../../gateway/header-list.ts';
import { chunkOf } from '../../spare-chunks.ts';
import { addTrailers } from '../trailers.ts';

export interface ReplyHead {
  readonly status: number;
  readonly reason: string;
  readonly headers: HeaderList;
  readonly length: number | undefined;
  /** The connection can carry another request once this reply is complete. */
  readonly keepAlive: boolean;
  /** Of a chunked reply. They are in it once the reply is complete. */
  readonly trailers: HeaderList | undefined;
}

export class MalformedReply extends Error {}

/** Parsers differ on whether that is still the same value. */
const TAB_AFTER_FRAMING = /\n(?:content-length|transfer-encoding):[ \t]*\w+ *\t/i;
const MOST_INTERIM_REPLIES = 16;
const LONGEST_CHUNK_LINE = 1024;
// Looking for the end of a head a little at a time keeps a large body from being turned into text.
const WINDOW = 2048;

const STATUS_LINE = /^HTTP\/1\.[01] [1-9]\d\d(?: [\t -~\x80-\xff]*)?\r\n/;
const HEADER_LINES = /(?:[!#$%&'*+.^_`|~\w-]+:[\t -~\x80-\xff]*\r\n)*\r\n$/y;
const CHUNK_LINE =
  /^0*([0-9a-f]{1,13})(?:;[!#$%&'*+.^_`|~\w-]+(?:=(?:[!#$%&'*+.^_`|~\w-]+|"(?:[\t !#-[\]-~]|\\[\t -~])*"))?)*\r\n$/i;
const BARE_LINE_FEED = /(?<!\r)\n/g;

type State = 'head' | 'counted' | 'chunk-line' | 'chunk' | 'chunk-end' | 'trailers' | 'until-close' | 'complete';

/** Reads one HTTP/1.x reply. Where framing is in any doubt it throws: a guess could give one caller another's reply. */
export class ReplyParser {
  /** Set once the final head is read. */
  head: ReplyHead | undefined;
  /** Bytes came after the end of the reply. */
  hasLeftovers = false;
  private state: State = 'head';
  private text = '';
  private remaining = 0;
  private interimReplies = 0;
  private readonly isHeadRequest: boolean;
  private readonly largestHead: number;
  private readonly mayUpgrade: boolean;

  constructor(isHeadRequest: boolean, largestHead: number, mayUpgrade = false) {
    this.mayUpgrade = mayUpgrade;
    this.isHeadRequest = isHeadRequest;
    this.largestHead = largestHead;
  }

  get isComplete(): boolean {
    return this.state === 'complete';
  }

  /** Takes the first `length` of `bytes`, and returns a copy of the body bytes among them, so `bytes` can be reused. */
  feed(bytes: Buffer, length: number): Buffer | undefined {
    let body: Buffer | undefined;
    let filled = 0;
    for (let at = 0; at < length; ) {
      switch (this.state) {
        case 'complete':
          this.hasLeftovers = true;
          at = length;
          break;
        case 'counted':
        case 'chunk':
        case 'until-close': {
          const end = Math.min(length, at + this.remaining);
          body ??= chunkOf(length - at);
          filled += bytes.copy(body, filled, at, end);
          this.remaining -= end - at;
          at = end;
          if (this.remaining === 0) this.state = this.state === 'chunk' ? 'chunk-end' : 'complete';
          break;
        }
        default:
          at = this.readText(bytes, at, length);
      }
    }
    return body === undefined || filled === body.length ? body : body.subarray(0, filled);
  }

  /** The service closed the connection in good order. That completes only a reply that has no other framing. */
  finish(): void {
    if (this.state === 'until-close') this.state = 'complete';
  }

  /** Gathers a head, a chunk's line or the trailers, and returns where it stopped. */
  private readText(bytes: Buffer, at: number, length: number): number {
    const isBlock = this.state === 'head' || this.state === 'trailers';
    const limit = isBlock ? this.largestHead : LONGEST_CHUNK_LINE;
    const terminator = isBlock ? '\r\n\r\n' : '\r\n';
    const before = this.text.length;
    const end = Math.min(length, at + (isBlock ? WINDOW : 32));
    const text = this.text + bytes.toString('latin1', at, end);
    const found = text.indexOf(terminator, Math.max(0, before - 3));
    const size = found < 0 ? text.length : found + terminator.length;
    if (size > limit)
      throw new MalformedReply(`${isBlock ? 'its headers are' : 'a chunk line is'} over ${limit} bytes`);

    if (found < 0) {
      // Without these, a service that speaks something else would be waited for until the timeout.
      if (this.state === 'head' && !'HTTP/1.'.startsWith(text.slice(0, 7)))
        throw new MalformedReply('it is not HTTP/1');
      BARE_LINE_FEED.lastIndex = before;
      if (BARE_LINE_FEED.test(text)) throw new MalformedReply('a line ends without a carriage return');
      this.text = text;
      return end;
    }
    this.text = '';
    const whole = size === text.length ? text : text.slice(0, size);
    if (this.state === 'head') this.readHead(whole);
    else if (this.state === 'chunk-line') this.readChunkLine(whole);
    else if (this.state === 'trailers') {
      checkHeaderLines(whole, 2);
      if (whole.length > 4) addTrailers(this.head?.trailers as HeaderList, splitHeaderLines(whole, 2));
      this.state = 'complete';
    } else if (found === 0) this.state = 'chunk-line';
    else throw new MalformedReply('a chunk is longer than it said');
    return at + size - before;
  }

  private readHead(text: string): void {
    if (!STATUS_LINE.test(text)) throw new MalformedReply('its status line is malformed');
    const firstEnd = text.indexOf('\r');
    checkHeaderLines(text, firstEnd + 2);
    const status = Number(text.slice(9, 12));
    if (status === 101) {
      if (!this.mayUpgrade) throw new MalformedReply('it switches protocols unasked');
      // All that follows is the other protocol's.
      this.state = 'until-close';
      this.remaining = Infinity;
      this.head = {
        status,
        reason: '',
        headers: splitHeaderLines(text, firstEnd + 2),
        length: undefined,
        keepAlive: false,
        trailers: undefined,
      };
      return;
    }
    if (status < 200) {
      if (++this.interimReplies > MOST_INTERIM_REPLIES) throw new MalformedReply('it has too many interim replies');
      return;
    }

    const headers = splitHeaderLines(text, firstEnd + 2);
    const isOld = text[7] === '0';
    const writtenLength = headers.get('content-length');
    const coding = headers.get('transfer-encoding');
    if (writtenLength !== undefined && !/^\d{1,15}$/.test(writtenLength))
      throw new MalformedReply('its Content-Length is malformed or repeated');
    if (coding !== undefined && (writtenLength !== undefined || isOld || coding.toLowerCase() !== 'chunked')) {
      throw new MalformedReply('its Transfer-Encoding is not plain chunked, or comes with a Content-Length');
    }
    if (text.includes('\t') && TAB_AFTER_FRAMING.test(text))
      throw new MalformedReply('a tab follows its Content-Length or Transfer-Encoding');
    const length = writtenLength === undefined ? undefined : Number(writtenLength);

    const hasNoBody = this.isHeadRequest || status === 204 || status === 304;
    if (hasNoBody || length === 0) this.state = 'complete';
    else if (coding !== undefined) this.state = 'chunk-line';
    else this.state = length === undefined ? 'until-close' : 'counted';
    this.remaining = length ?? Infinity;

    // A 204 that announces a body may yet send one.
    const isDoubtful = status === 204 && (coding !== undefined || Boolean(length));
    const keepAlive = this.state !== 'until-close' && !isDoubtful && staysOpen(headers.get('connection'), isOld);
    this.head = {
      status,
      reason: text.slice(13, firstEnd),
      headers,
      length: status === 204 ? undefined : length,
      keepAlive,
      trailers: this.state === 'chunk-line' ? new HeaderList([], []) : undefined,
    };
  }

  private readChunkLine(line: string): void {
    const size = CHUNK_LINE.exec(line)?.[1];
    if (size === undefined) throw new MalformedReply('a chunk size is malformed');
    this.remaining = Number.parseInt(size, 16);
    this.state = this.remaining > 0 ? 'chunk' : 'trailers';
    // With the line's own end in front, empty trailers end in a blank line as a head does.
    if (this.remaining === 0) this.text = '\r\n';
  }
}

function checkHeaderLines(text: string, from: number): void {
  HEADER_LINES.lastIndex = from;
  if (!HEADER_LINES.test(text)) throw new MalformedReply('a header line is malformed');
}

function splitHeaderLines(text: string, from: number): HeaderList {
  const headers = new HeaderList([], []);
  addHeaderLines(headers, text, from);
  return headers;
}

function staysOpen(connection: string | undefined, isOld: boolean): boolean {
  if (connection === undefined) return !isOld;
  if (connection === 'keep-alive') return true;
  const tokens = tokensIn(connection);
  return !tokens.includes('close') && (!isOld || tokens.includes('keep-alive'));
}
