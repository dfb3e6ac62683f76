import { expect, test } from 'vitest';
import { SECRET, sign, withSecretScheme } from '../../../test/support/authority.ts';
import { route, serve } from '../../../test/support/gateway.ts';
import { service } from '../../../test/support/network.ts';

async function exchange(more, sent = {}, answered = {}, GlobalConfiguration = undefined) {
  const backend = await service((_, response) => response.writeHead(200, answered).end());
  const gateway = await serve({ Routes: [route(backend, more)], GlobalConfiguration });
  const reply = await gateway.call('/', { headers: sent });
  return { backend, request: backend.seen[0].headers, reply: reply.headers };
}

test('hop-by-hop headers stop at the gateway, both ways', async () => {
  const hop = { Connection: 'close, X-Hop', 'X-Hop': 'a', 'Proxy-Authorization': 'a', TE: 'trailers', 'X-Kept': 'a' };
  const { request, reply } = await exchange({}, hop, hop);
  for (const headers of [request, reply]) {
    expect(Object.keys(headers).filter((key) => /^(x-hop|x-kept|proxy-.*|te)$/.test(key))).toEqual(['x-kept']);
  }
});

test('a transform sets a header, or edits every line of one', async () => {
  const UpstreamHeaderTransform = { 'X-From': '{RemoteIpAddress}', 'X-Tag': 'old, new' };
  const { request } = await exchange(
    { UpstreamHeaderTransform },
    { 'x-from': 'me', X_From: 'me', 'X-Tag': ['old1', 'old2'] },
  );
  expect(request).toMatchObject({ 'x-from': '127.0.0.1', 'x-tag': 'new1, new2' });
  expect(request.x_from).toBeUndefined();
});

test('headers can be removed, by the route and globally', async () => {
  const both = { 'X-A': 'a', 'X-B': 'b', 'X-C': 'c' };
  const removing = (name) => ({ RemoveRequestHeaders: [name], RemoveResponseHeaders: [name] });
  const { request, reply } = await exchange(removing('x-a'), both, both, removing('X-B'));
  for (const headers of [request, reply])
    expect(Object.keys(headers).filter((key) => /^x-.$/.test(key))).toEqual(['x-c']);
});

test("Host is the service's, the caller's, or a transform's", async () => {
  const sent = { Host: 'shop.test' };
  const plain = await exchange({}, sent);
  expect(plain.request).toMatchObject({ host: `127.0.0.1:${plain.backend.port}`, 'x-forwarded-host': 'shop.test' });
  expect((await exchange({ PreserveHostHeader: true }, sent)).request.host).toBe('shop.test');
  expect((await exchange({ UpstreamHeaderTransform: { Host: 'inner' } }, sent)).request.host).toBe('inner');
});

test("a route's rule replaces the global one for that header alone", async () => {
  const global = { UpstreamHeaderTransform: { 'X-A': 'global', 'X-B': 'global' } };
  const { request } = await exchange({ UpstreamHeaderTransform: { 'x-a': 'own' } }, {}, {}, global);
  expect(request).toMatchObject({ 'x-a': 'own', 'x-b': 'global' });
});

test("a token that a transform sets for the service is not taken as the caller's", async () => {
  const UpstreamHeaderTransform = { Authorization: `Bearer ${await sign({}, SECRET)}` };
  const AuthenticationOptions = { AuthenticationProviderKey: 'Bearer' };
  const gateway = await serve(
    withSecretScheme([route(await service(), { UpstreamHeaderTransform, AuthenticationOptions })]),
  );
  expect(await gateway.status('/')).toBe(401);
});
