import { once } from 'node:events';
import { connect, createSecureServer, createServer } from 'node:http2';
import { onTestFinished } from 'vitest';
import { listening, textOf } from './network.ts';

/** Kestrel's section for one more listener, on a free port. */
export const endpoint = (settings) => ({
  Endpoints: { Test: { Url: `${settings.Certificate || settings.Sni ? 'https' : 'http'}://127.0.0.1:0`, ...settings } },
});

export const CLEARTEXT_HTTP2 = { EndpointDefaults: { Protocols: 'Http1AndHttp2' } };

export function http2Client(url, options) {
  const session = connect(url, options).on('error', () => {});
  onTestFinished(() => session.destroy());
  const begin = (path, headers = {}, more = {}) =>
    session.request({ ':path': path, ...headers }, more).on('error', () => {});

  async function call(path, { headers, body } = {}) {
    const stream = begin(path, { ...(body !== undefined && { ':method': 'POST' }), ...headers });
    if (body !== undefined) stream.end(body);
    const reply = {};
    stream.on('trailers', (trailers) => Object.assign(reply, { trailers }));
    const [head] = await once(stream, 'response');
    return Object.assign(reply, { status: head[':status'], headers: head, text: await textOf(stream) });
  }
  return { session, begin, call };
}

/** A service that speaks HTTP/2, over TLS if `options` has a key. */
export async function http2Service(answer, options = {}) {
  const seen = [];
  const server = (options.key ? createSecureServer : createServer)(options, (request, response) => {
    seen.push(request);
    return answer(request, response);
  });
  return Object.assign(await listening(server), { seen });
}
