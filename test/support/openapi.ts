import { compileErrors, validate } from '@readme/openapi-parser';
import { route } from './gateway.ts';
import { service } from './network.ts';

/** An independent validator's complaints, or nothing. It reads no file and no URL. */
export async function faultsOf(document) {
  const result = await validate(structuredClone(document), { resolve: { external: false, file: false } }).catch(
    (error) => ({ thrown: error.message }),
  );
  return result.thrown ?? (result.valid ? undefined : compileErrors(result));
}

export const inPath = (name, type = 'string') => ({ name, in: 'path', required: true, schema: { type } });
export const operation = (more) => ({ responses: { 200: { description: 'Fine.' } }, ...more });
export const documentOf = (paths, more) => ({
  openapi: '3.0.3',
  info: { title: 'Service', version: '1' },
  paths,
  ...more,
});

/** A service that answers with its document at `/swagger.json`, and with the path it got elsewhere. */
export function documented(document) {
  return service(({ url }, response) =>
    response.end(url !== '/swagger.json' ? url : typeof document === 'string' ? document : JSON.stringify(document)),
  );
}

export const endPoint = (Key, { url }, more) => ({
  Key,
  Config: [{ Name: Key, Version: 'v1', Url: `${url}/swagger.json` }],
  ...more,
});

export const keyed = (host, UpstreamPathTemplate, DownstreamPathTemplate, more) =>
  route(host, { UpstreamPathTemplate, DownstreamPathTemplate, SwaggerKey: 'goods', ...more });
