import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { expect, onTestFinished, test } from 'vitest';
import { run, serveProcess } from '../support/command.ts';
import { example } from '../support/examples.ts';
import { folderWith } from '../support/files.ts';
import { framed, grpcService } from '../support/grpc.ts';
import { http2Client } from '../support/http2.ts';
import { eventually, freePort, service } from '../support/network.ts';
import { pki } from '../support/pki.ts';
import { requireTool } from '../support/tools.ts';

async function start(context) {
  const { ca, root, local } = pki(context);
  const [backend, app] = [await grpcService(), await service('page')];
  const env = {
    HTTP_PORT: await freePort(),
    HTTPS_PORT: await freePort(),
    GRPC_PORT: backend.port,
    APP_ORIGIN: app.url,
    CERTIFICATE: local.files.Path,
    CERTIFICATE_KEY: local.files.KeyPath,
  };
  const gateway = await serveProcess(example('production'), { env, port: env.HTTP_PORT });
  return { gateway, ca, caFile: root.files.Path, app, secureUrl: `https://127.0.0.1:${env.HTTPS_PORT}` };
}

test('curl is sent to HTTPS, gets HTTP/2, and calls a gRPC service in JSON', async (context) => {
  const { gateway, caFile, secureUrl, ca } = await start(context);
  const flags = ['-sL', '--noproxy', '*', '--cacert', caFile, '-w', ' %{http_version} %{url_effective}'];
  const { stdout } = await run(requireTool(context, 'curl'), [...flags, `${gateway.url}/books/7?title=Emma`]);
  expect(stdout).toBe(`{"id":"7","title":"Emma"} 2 ${secureUrl}/books/7?title=Emma`);
  await eventually(() => expect(gateway.output).toMatch(/"status":307[\s\S]*"status":200/));
  const { headers } = await http2Client(secureUrl, { ca, servername: 'localhost' }).call('/none', {
    headers: { ':authority': 'shop.example' },
  });
  expect(headers['strict-transport-security']).toBe('max-age=31536000');
});

test('nghttp speaks gRPC through it, trailers and all', async (context) => {
  const nghttp = requireTool(context, 'nghttp', 'nghttp2-client');
  const { secureUrl } = await start(context);
  const body = join(folderWith({ body: framed({ title: 'Emma' }) }), 'body');
  const { stdout } = await run(nghttp, [
    '-v',
    '-d',
    body,
    '-H',
    'content-type: application/grpc',
    `${secureUrl}/library.Library/GetBook`,
  ]);
  expect(stdout).toMatch(/:status: 200[\s\S]*Emma[\s\S]*grpc-status: 0[\s\S]*END_STREAM/);
});

test('a page of another origin uses JSON, events and gRPC-Web, over HTTP/2', async (context) => {
  const executablePath = requireTool(context, 'chromium');
  const { secureUrl, app } = await start(context);
  const browser = await chromium.launch({ executablePath });
  onTestFinished(() => browser.close());
  const page = await browser.newPage({ ignoreHTTPSErrors: true });
  await page.goto(app.url);
  const results = await page.evaluate(
    async ([base, bytes]) => {
      const web = (method) =>
        fetch(`${base}/library.Library/${method}`, {
          method: 'POST',
          body: new Uint8Array(bytes),
          headers: { 'Content-Type': 'application/grpc-web+proto', 'X-Grpc-Web': '1' },
        });
      const json = await (await fetch(`${base}/v1/books/7`, { method: 'PUT', body: '{"title":"Emma"}' })).json();
      const event = await new Promise((resolve) =>
        new EventSource(`${base}/v1/books?title=hang&tags=first`).addEventListener('message', ({ data }) =>
          resolve(data),
        ),
      );
      return [json, event, await (await web('GetBook')).text(), (await web('None')).headers.get('grpc-status')];
    },
    [secureUrl, [...framed({ title: 'Emma' })]],
  );
  expect(results).toEqual([
    { id: '7', title: 'Emma' },
    '{"title":"first"}',
    expect.stringMatching(/Emma.*grpc-status:0\r\n/s),
    '12',
  ]);
});
