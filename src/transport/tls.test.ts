import { createServer } from 'node:https';
import { describe, expect, test } from 'vitest';
import { route, serve } from '../../test/support/gateway.ts';
import { http2Service } from '../../test/support/http2.ts';
import { eventually, listening } from '../../test/support/network.ts';
import { pki } from '../../test/support/pki.ts';

describe.each(['1.1', '2.0'])('TLS toward a service, over HTTP/%s', (DownstreamHttpVersion) => {
  async function through(options, DownstreamTlsOptions) {
    const answer = (request, response) =>
      response.end(
        `${request.httpVersion} ${request.socket.servername} ${request.socket.getPeerCertificate().subject?.CN}`,
      );
    const backend =
      DownstreamHttpVersion === '2.0'
        ? await http2Service(answer, options)
        : await listening(createServer(options, answer));
    const gateway = await serve({
      Routes: [route(backend, { DownstreamScheme: 'https', DownstreamHttpVersion })],
      GlobalConfiguration: { DownstreamTlsOptions },
    });
    const { status, text } = await gateway.call('/');
    return status === 200 ? text : `${status} ${await eventually(() => gateway.logs.at(-1).cause)}`;
  }

  test('takes a private authority, a server name and a client certificate', async (context) => {
    const { ca, root, issue, pfxOf } = pki(context);
    const { key, cert } = issue('orders.internal');
    const settings = {
      CertificateAuthority: root.files.Path,
      ServerName: 'orders.internal',
      Certificate: pfxOf(issue('gateway'), 'a'),
    };
    expect(await through({ key, cert, ca, requestCert: true }, settings)).toBe(
      `${DownstreamHttpVersion} orders.internal gateway`,
    );
  });

  test('fails with 502, and the log says which check it was', async (context) => {
    const { ca, issue, local } = pki(context);
    const served = ({ key, cert }, more) => ({ key, cert, ...more });
    const trusting = { CertificateAuthority: ca };
    expect(await through(served(local))).toMatch(/^502 .*not from a trusted authority/);
    expect(await through(served(issue('other')), trusting)).toMatch(/^502 .*for another name/);
    expect(await through(served(issue('old', { days: -1, names: 'IP:127.0.0.1' })), trusting)).toMatch(
      /^502 .*has expired/,
    );
    expect(await through(served(local, { ca, requestCert: true }), trusting)).toMatch(/^502 .*wants one/);
  });
});
