import { createServer as createHttpsServer } from 'node:https';
import { connect } from 'node:net';
import { describe, expect, test } from 'vitest';
import { serveProcess } from '../../test/support/command.ts';
import { folderWith } from '../../test/support/files.ts';
import { check, route, routeAt, serve } from '../../test/support/gateway.ts';
import { eventually, listening, service, textOf } from '../../test/support/network.ts';
import { certificate } from '../../test/support/tools.ts';

const secureService = ({ key, cert }) =>
  listening(createHttpsServer({ key, cert }, (request, response) => response.end(`for ${request.socket.servername}`)));
const secureRoute = (path, Host, { port }, more) =>
  routeAt(path, [], { DownstreamScheme: 'https', DownstreamHostAndPorts: [{ Host, Port: port }], ...more });

describe('HTTPS services', () => {
  test('need a trusted certificate for their own name', async (context) => {
    const identity = certificate(context);
    const backend = await secureService(identity);
    const Routes = [secureRoute('/named', 'localhost', backend), secureRoute('/misnamed', '127.0.0.1', backend)];
    const env = { NODE_EXTRA_CA_CERTS: identity.certPath };
    const gateway = await serveProcess(folderWith({ 'ocelot.json': { Routes } }), { env });
    expect((await gateway.call('/named')).text).toBe('for localhost');
    expect((await gateway.call('/misnamed')).status).toBe(502);
  });

  test('that one route takes on trust are still verified for another', async (context) => {
    const backend = await secureService(certificate(context));
    const gateway = await serve({
      Routes: [
        secureRoute('/lax', 'localhost', backend, { DangerousAcceptAnyServerCertificateValidator: true }),
        secureRoute('/strict', 'localhost', backend),
      ],
    });
    expect([await gateway.status('/lax'), await gateway.status('/strict')]).toEqual([200, 502]);
    await eventually(() => expect(gateway.logs.at(-1).cause).toMatch(/self.signed/i));
  });
});

describe('AllowAutoRedirect', () => {
  async function redirecting(status, location, AllowAutoRedirect = true) {
    const backend = await service(async (request, response) => {
      const body = await textOf(request);
      if (request.url === '/end') response.end(`${request.method} ${body}`);
      else response.writeHead(status, { Location: location }).end();
    });
    return {
      backend,
      gateway: await serve({ Routes: [route(backend, { HttpHandlerOptions: { AllowAutoRedirect } })] }),
    };
  }

  test.each([
    [302, 'GET '],
    [303, 'GET '],
    [307, 'POST sent'],
  ])('follows %i', async (status, expected) => {
    const { gateway } = await redirecting(status, '/end');
    expect((await gateway.call('/', { method: 'POST', body: 'sent' })).text).toBe(expected);
  });

  test('off, leaves the redirect to the caller', async () => {
    expect(await (await redirecting(302, '/end', false)).gateway.status('/')).toBe(302);
  });

  test('gives up on a loop', async () => {
    const { gateway, backend } = await redirecting(302, '/again');
    expect(await gateway.status('/')).toBe(302);
    expect(backend.seen).toHaveLength(51);
  });

  test('takes no credential to another host', async () => {
    const other = await service();
    const { gateway } = await redirecting(302, other.url);
    await gateway.call('/', { token: 'secret', headers: { Cookie: 'a=b', 'X-Api-Key': 'k', Accept: 'text/plain' } });
    expect(Object.keys(other.seen[0].headers).sort()).toEqual(['accept', 'host']);
  });
});

describe('UseProxy', () => {
  const HttpHandlerOptions = { UseProxy: true };

  test('sends plain requests to HTTP_PROXY, unless NO_PROXY lists the host', async () => {
    const [proxy, backend] = [await service('proxy'), await service('direct')];
    const settings = { Routes: [route(backend, { HttpHandlerOptions })] };
    const variables = { HTTP_PROXY: `http://me:pw@127.0.0.1:${proxy.port}` };
    expect((await (await serve(settings, { variables })).call('/a')).text).toBe('proxy');
    expect(proxy.seen[0]).toMatchObject({
      url: `${backend.url}/a`,
      headers: { 'proxy-authorization': 'Basic bWU6cHc=' },
    });
    const bypassing = await serve(settings, { variables: { ...variables, NO_PROXY: 'a.test, 127.0.0.1' } });
    expect((await bypassing.call('/a')).text).toBe('direct');
  });

  test('tunnels TLS through HTTPS_PROXY', async (context) => {
    const backend = await secureService(certificate(context));
    const proxy = await service();
    const asked = [];
    proxy.server.on('connect', ({ url }, socket) => {
      asked.push(url);
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      socket.pipe(connect(backend.port, '127.0.0.1').on('error', () => {})).pipe(socket);
    });
    const more = { HttpHandlerOptions, DangerousAcceptAnyServerCertificateValidator: true };
    const gateway = await serve(
      { Routes: [secureRoute('/', 'localhost', backend, more)] },
      { variables: { HTTPS_PROXY: proxy.url } },
    );
    expect((await gateway.call('/')).text).toBe('for localhost');
    expect(asked).toEqual([`localhost:${backend.port}`]);
  });
});

test("UseCookieContainer warns, and never gives one caller's cookie to another", async () => {
  const backend = await service((_, response) => response.setHeader('Set-Cookie', ['a=1', 'b=2']).end());
  const settings = { Routes: [route(backend, { HttpHandlerOptions: { UseCookieContainer: true } })] };
  expect(check(settings).warnings).toEqual(['SETTING_INACTIVE']);
  const gateway = await serve(settings);
  expect((await gateway.call('/')).headers['set-cookie']).toEqual(['a=1', 'b=2']);
  await gateway.call('/');
  expect(backend.seen[1].headers.cookie).toBeUndefined();
});
