import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import * as library from '../src/index.ts';
import { folderWith } from './support/files.ts';
import { routeAt } from './support/gateway.ts';
import { call, listening, service } from './support/network.ts';

const { ConfigurationError, createHandler, startGateway } = library;
const options = { urls: 'http://127.0.0.1:0;http://127.0.0.1:0', logStream: { write() {} } };

test('exports just what is documented', () => {
  expect(Object.keys(library).sort()).toEqual(['ConfigurationError', 'createHandler', 'startGateway']);
});

test.each([
  ['an object', (settings) => settings],
  ['a path', (settings) => folderWith({ 'ocelot.json': settings })],
])('starts a gateway from %s, and closes it', async (_, sourceOf) => {
  const gateway = await startGateway(sourceOf({ Routes: [routeAt('/a', await service())] }), options);
  expect(gateway.urls).toHaveLength(2);
  for (const url of gateway.urls) expect((await call(url, '/a')).text).toBe('ok');
  await gateway.close();
  await expect(call(gateway.urls[0], '/a')).rejects.toThrow('ECONNREFUSED');
});

test('rejects with every problem', async () => {
  const error = await startGateway({ Routes: [{}] }, options).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(ConfigurationError);
  expect(error.problems.map(({ code }) => code)).toEqual(['KEY_MISSING', 'KEY_MISSING', 'KEY_MISSING']);
});

test("a handler in another server takes its routes, and leaves the rest and their bodies to the server's own", async () => {
  const backend = await service();
  const handler = await createHandler({ Routes: [routeAt('/a', backend)] }, options);
  onTestFinished(() => handler.close());
  const { url } = await listening(
    createServer((request, response) => handler(request, response, () => request.pipe(response))),
  );
  const post = async (path) => (await call(url, path, { method: 'POST', body: 'sent' })).text;
  expect([await post('/a'), await post('/own'), backend.seen[0].body]).toEqual(['ok', 'sent', 'sent']);
});
