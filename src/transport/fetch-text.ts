import { once } from 'node:events';
import { type IncomingMessage, request as requestHttp } from 'node:http';

export interface FetchOptions {
  /** Makes it a POST. */
  readonly form?: URLSearchParams;
  readonly httpsOnly: boolean;
  /** In milliseconds, for the whole fetch. */
  readonly timeout: number;
  readonly signal?: AbortSignal;
}

const LARGEST_DOCUMENT = 1024 * 1024;
const MOST_REDIRECTS = 3;

/**
 * Fetches a small document, off the proxy path. It uses `node:http` because `fetch` compiles its parser at first use,
 * which takes a third of the memory that the whole gateway may have.
 */
export async function fetchText(address: string, options: FetchOptions): Promise<string> {
  const giveUp = new AbortController();
  const abort = (): void => giveUp.abort();
  const timer = setTimeout(abort, options.timeout).unref();
  options.signal?.addEventListener('abort', abort);
  try {
    return await follow(new URL(address), { ...options, signal: giveUp.signal });
  } catch (error) {
    throw giveUp.signal.aborted ? new Error(`it did not answer within ${options.timeout} ms`) : error;
  } finally {
    clearTimeout(timer);
    options.signal?.removeEventListener('abort', abort);
  }
}

async function follow(first: URL, { form, httpsOnly, signal }: FetchOptions): Promise<string> {
  let url = first;
  for (let redirects = 0; ; redirects++) {
    if (url.protocol !== 'https:' && httpsOnly)
      throw new Error('the address is not https, and RequireHttpsMetadata is on');
    const request = url.protocol === 'https:' ? (await import('node:https')).request : requestHttp;
    const headers = {
      Accept: 'application/json',
      ...(form && { 'Content-Type': 'application/x-www-form-urlencoded' }),
    };
    const asking = request(url, { method: form ? 'POST' : 'GET', headers, signal });
    const [reply] = (await once(asking.on('error', () => {}).end(form?.toString()), 'response')) as [IncomingMessage];
    if (reply.statusCode === 200 || reply.statusCode === 204) return readBounded(reply);

    reply.destroy();
    const { location } = reply.headers;
    // A form holds credentials, which go only where they were configured to go.
    if (location === undefined || form !== undefined || redirects === MOST_REDIRECTS)
      throw new Error(`it answered ${reply.statusCode}`);
    url = new URL(location, url);
  }
}

async function readBounded(reply: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of reply as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > LARGEST_DOCUMENT) throw new Error('its answer is over 1 MiB');
    chunks.push(chunk);
  }
  return new TextDecoder().decode(Buffer.concat(chunks));
}
