import { STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { flushSoon, writeText } from '../../write-batch.ts';
import { headerLine } from '../header-lines.ts';
import { isHeaderValue } from '../header-list.ts';
import type { PlainRequest } from './plain-request.ts';
import type { Outgoing } from './visit.ts';

const LARGEST_JOINED_BODY = 4096;

let date = { text: '', second: 0 };

function today(): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== date.second) date = { text: new Date(second * 1000).toUTCString(), second };
  return date.text;
}

/** Writes one reply as Node's `ServerResponse` would, so that `Visit` need not know which it has. */
export class LaneResponse implements Outgoing {
  shouldKeepAlive: boolean;
  statusCode = 0;
  headersSent = false;
  chunkedEncoding = false;
  writableFinished = false;
  onDrain: (() => void) | undefined;
  private onStall: (() => void) | undefined;
  private onClose: (() => void) | undefined;
  private unsentHead = '';
  private trailers = '';
  private last: Buffer | undefined;
  private readonly isHead: boolean;
  private readonly socket: Socket;
  private readonly lane: { readonly keepAliveLines: string; onAnswered(keepsAlive: boolean): void };

  constructor({ method, keepsAlive }: PlainRequest, socket: Socket, lane: LaneResponse['lane']) {
    this.shouldKeepAlive = keepsAlive;
    this.isHead = method === 'HEAD';
    this.socket = socket;
    this.lane = lane;
  }

  get writableLength(): number {
    return this.socket.writableLength;
  }

  on(event: 'close' | 'drain' | 'stall', listener: () => void): void {
    if (event === 'close') this.onClose = listener;
    else if (event === 'drain') this.onDrain = listener;
    else this.onStall = listener;
  }

  writeHead(status: number, reason: string | undefined, lines: string[]): void {
    const phrase = reason ?? STATUS_CODES[status] ?? 'unknown';
    if (!(status >= 100 && status <= 999) || !isHeaderValue(phrase)) throw new Error('the status line is malformed');
    let head = `HTTP/1.1 ${status | 0} ${phrase}\r\n`;
    let hasDate = false;
    let hasLength = false;
    for (let index = 0; index < lines.length; index += 2) {
      const name = lines[index] as string;
      head += headerLine(name, lines[index + 1] as string);
      if (name.length === 4) hasDate ||= name.toLowerCase() === 'date';
      else if (name.length === 14) hasLength ||= name.toLowerCase() === 'content-length';
    }
    if (!hasDate) head += `Date: ${today()}\r\n`;
    head += this.shouldKeepAlive ? this.lane.keepAliveLines : 'Connection: close\r\n';
    this.chunkedEncoding = !hasLength && !this.isHead && status !== 204 && status !== 304;
    this.unsentHead = head + (this.chunkedEncoding ? 'Transfer-Encoding: chunked\r\n\r\n' : '\r\n');
    this.statusCode = status;
    this.headersSent = true;
  }

  addTrailers(trailers: readonly [string, string][]): void {
    this.trailers = trailers.map(([name, value]) => headerLine(name, value)).join('');
  }

  write(chunk: Buffer | ''): boolean {
    return this.send(chunk === '' ? undefined : chunk, '');
  }

  end(last?: Buffer): void {
    this.last = last;
    flushSoon(this);
  }

  flush(): void {
    this.send(this.last, this.chunkedEncoding ? `0\r\n${this.trailers}\r\n` : '');
    if (this.socket.writableLength === 0 && this.socket.writable) this.finish();
    else if (this.onClose !== undefined) {
      this.onStall?.();
      this.socket.write('', (error) => error || this.finish());
    }
  }

  /** The reply is whole, or its connection has gone. */
  close(): void {
    const { onClose } = this;
    this.onClose = undefined;
    onClose?.();
  }

  private finish(): void {
    if (this.onClose === undefined) return;
    this.writableFinished = true;
    this.close();
    this.lane.onAnswered(this.shouldKeepAlive);
  }

  private send(chunk: Buffer | undefined, ending: string): boolean {
    const { socket } = this;
    const isFramed = this.chunkedEncoding && chunk !== undefined && chunk.length > 0;
    const before = isFramed ? `${this.unsentHead}${chunk.length.toString(16)}\r\n` : this.unsentHead;
    const after = isFramed ? `\r\n${ending}` : ending;
    this.unsentHead = '';
    if (chunk === undefined || chunk.length <= LARGEST_JOINED_BODY)
      return writeText(socket, before + (chunk?.toString('latin1') ?? '') + after);
    socket.cork();
    if (before !== '') socket.write(before, 'latin1');
    let hasRoom = socket.write(chunk);
    if (after !== '') hasRoom = socket.write(after, 'latin1');
    socket.uncork();
    return hasRoom;
  }
}
