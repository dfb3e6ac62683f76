import { join } from 'node:path';
import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { onTestFinished } from 'vitest';
import { PROJECT } from './files.ts';

export const LIBRARY_PROTO = join(PROJECT, 'examples/production/library.proto');

const { Library } = grpc.loadPackageDefinition(
  loadSync(LIBRARY_PROTO, { longs: String, enums: String, includeDirs: [join(PROJECT, 'node_modules/protobufjs')] }),
).library;

/** A `@grpc/grpc-js` server that echoes. The title `fail N` ends a call with that status, and `hang` never does. */
export async function grpcService() {
  const calls = [];
  const failureIn = ({ title = '' }) =>
    title.startsWith('fail') ? { code: Number(title.slice(5)), details: 'não há' } : null;
  const trailers = new grpc.Metadata();
  trailers.set('x-cost', '7');
  const echo = (call, done) =>
    calls.push(call) && call.request.title !== 'hang' && done(failureIn(call.request), call.request, trailers);
  const server = new grpc.Server();
  server.addService(Library.service, {
    GetBook: echo,
    PutBook: echo,
    ListBooks(call) {
      calls.push(call);
      for (const title of call.request.tags ?? []) call.write({ title });
      if (failureIn(call.request)) call.emit('error', failureIn(call.request));
      else if (call.request.title !== 'hang') call.end();
    },
    CountBooks: async (call, done) => done(null, { id: (await call.toArray()).length }),
    Chat: (call) => calls.push(call) && call.on('data', (book) => call.write(book)).on('end', () => call.end()),
  });
  const port = await promisify(server.bindAsync.bind(server))('127.0.0.1:0', grpc.ServerCredentials.createInsecure());
  onTestFinished(() => server.forceShutdown());
  return { port, calls, stop: () => server.forceShutdown() };
}

export function grpcClient(url, ca) {
  const credentials =
    ca === undefined ? grpc.credentials.createInsecure() : grpc.credentials.createSsl(Buffer.from(ca));
  const client = new Library(new URL(url).host, credentials, {
    'grpc.enable_http_proxy': 0,
    'grpc.ssl_target_name_override': 'localhost',
  });
  onTestFinished(() => client.close());
  const get = (book, headers = {}, options = {}) =>
    new Promise((resolve) => {
      const result = {};
      client
        .GetBook(book, grpc.Metadata.fromHttp2Headers(headers), options, (_, reply) => Object.assign(result, { reply }))
        .on('status', (status) => setImmediate(() => resolve({ ...result, ...status })));
    });
  return Object.assign(client, { get });
}

/** The body of a gRPC or gRPC-Web call with one book. */
export function framed(book) {
  const message = Library.service.GetBook.requestSerialize(book);
  return Buffer.concat([Buffer.from([0, 0, 0, 0, message.length]), message]);
}
