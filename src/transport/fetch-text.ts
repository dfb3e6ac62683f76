// Calls off the proxy path: keys, registries, documents. They use `node:http` because `fetch` compiles its parser at
// first use, which takes a third of the memory that the whole gateway may have.
import { once } from 'node:events';
import { type Agent, type IncomingHttpHeaders, type IncomingMessage, request as requestHttp } from 'node:http';
import { pipeline, type Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';

export interface CallOptions {
  readonly method?: string;
  readonly headers?: Readonly<Record<string, string | undefined>>;
  readonly body?: string | undefined;
  /** In milliseconds, for the whole call. */
  readonly timeout: number;
  readonly signal?: AbortSignal | undefined;
  /** Bytes of the answer, decompressed. */
  readonly largest?: number;
  readonly agent?: Agent | undefined;
}

export interface Answer<Body> {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Body;
}

export const MEBIBYTE = 1024 * 1024;
const MOST_REDIRECTS = 3;

/** Gives any status, and follows no redirect. */
export async function fetchAnswer(address: string | URL, options: CallOptions): Promise<Answer<string>> {
  const { body, ...head } = await openAnswer(address, options);
  return { ...head, body: await readBounded(body, options.largest ?? MEBIBYTE) };
}

/** The same, with the body as it arrives. Whoever gets it must read or destroy it. */
export async function openAnswer(address: string | URL, options: CallOptions): Promise<Answer<Readable>> {
  const { method = 'GET', body, timeout, signal, agent } = options;
  signal?.throwIfAborted();
  const url = new URL(address);
  const request = url.protocol === 'https:' ? process.getBuiltinModule('node:https').request : requestHttp;
  const given = Object.entries({ Accept: 'application/json', ...options.headers }).filter(([, value]) => value);
  const asking = request(url, { method, headers: Object.fromEntries(given), agent });
  let reply: IncomingMessage | undefined;
  const giveUp = (cause: string): void => void (reply ?? asking).destroy(new Error(cause));
  const abort = (): void => giveUp('the call was cancelled');
  const timer = setTimeout(giveUp, timeout, `it did not answer within ${timeout} ms`).unref();
  signal?.addEventListener('abort', abort);
  asking.on('error', () => {});
  asking.on('close', () => {
    clearTimeout(timer);
    signal?.removeEventListener('abort', abort);
  });
  [reply] = (await once(asking.end(body), 'response')) as [IncomingMessage];
  reply.on('error', () => {});
  const isPacked = reply.headers['content-encoding'] === 'gzip';
  const { statusCode: status = 0, headers } = reply;
  return { status, headers, body: isPacked ? pipeline(reply, createGunzip(), () => {}) : reply };
}

export interface FetchOptions extends CallOptions {
  /** Makes it a POST. */
  readonly form?: URLSearchParams;
  readonly httpsOnly: boolean;
}

/** Fetches a document. Any status but a success is a failure. */
export async function fetchText(address: string, { form, httpsOnly, ...options }: FetchOptions): Promise<string> {
  const post = form && {
    method: 'POST',
    body: String(form),
    headers: { ...options.headers, 'Content-Type': 'application/x-www-form-urlencoded' },
  };
  let url = new URL(address);
  for (let redirects = 0; ; redirects++) {
    if (url.protocol !== 'https:' && httpsOnly)
      throw new Error('the address is not https, and RequireHttpsMetadata is on');
    const { status, headers, body } = await openAnswer(url, { ...options, ...post });
    if (status === 200 || status === 204) return readBounded(body, options.largest ?? MEBIBYTE);
    body.destroy();
    const next = headers.location === undefined ? undefined : new URL(headers.location, url);
    // Credentials go only where they were configured to go.
    const wouldLeak = (form ?? options.body) !== undefined || (options.headers && next?.origin !== url.origin);
    if (next === undefined || wouldLeak || redirects === MOST_REDIRECTS) throw new Error(`it answered ${status}`);
    url = next;
  }
}

export async function readBounded(body: Readable, largest: number): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of body as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > largest) throw new Error(`its answer is over ${largest / MEBIBYTE} MiB`);
    chunks.push(chunk);
  }
  return new TextDecoder().decode(Buffer.concat(chunks));
}

export function discoveryAddress(authority: string): string {
  return authority.replace(/\/*$/, '/.well-known/openid-configuration');
}
