import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { createAdaptorServer } from '@hono/node-server';
import express from 'express';
import { Hono } from 'hono';
import { expect, test } from 'vitest';
import { requireToken, requireTokenInHono } from '../../src/middleware.ts';
import { PROJECT } from '../support/files.ts';
import { client, identityServer, secretOf } from '../support/identity.ts';
import { call, listening } from '../support/network.ts';

const SERVERS = {
  'node:http': (options) => {
    const guard = requireToken(options);
    const answer = (response, auth) => response.setHeader('Content-Type', 'application/json').end(JSON.stringify(auth));
    return createServer((request, response) => guard(request, response, () => answer(response, request.auth)));
  },
  Express: (options) =>
    createServer(express().get('/', requireToken(options), (request, response) => response.json(request.auth))),
  Hono: (options) => {
    const app = new Hono().use(requireTokenInHono(options)).get('/', (context) => context.json(context.get('auth')));
    return createAdaptorServer({ fetch: app.fetch, overrideGlobalObjects: false });
  },
};

test.each(Object.keys(SERVERS))('a service on %s checks authority, audience and scope', async (name) => {
  const Clients = [
    client('opaque', 'ClientCredentials', { AccessTokenType: 'Reference' }),
    client('reader', 'ClientCredentials', { AllowedScopes: ['orders.read'] }),
  ];
  const [identity, stranger] = [await identityServer({ Clients }), await identityServer()];
  const options = { authority: identity.url, audience: 'orders', requireHttpsMetadata: false };
  const api = await listening(SERVERS[name]({ ...options, scopes: 'orders.write', apiSecret: secretOf('orders') }));
  const otherApi = await listening(SERVERS[name]({ ...options, audience: 'goods' }));
  const callWith = async (replying, { url } = api) => call(url, '/', { token: (await replying).json.access_token });

  expect((await callWith(identity.password())).json).toMatchObject({
    subject: '1',
    clientId: 'app',
    claims: { role: ['customer'] },
  });
  expect((await callWith(identity.credentials('opaque'))).json).toMatchObject({
    scopes: ['orders.read', 'orders.write'],
  });
  expect(await callWith(identity.credentials('reader'))).toMatchObject({
    status: 403,
    headers: { 'www-authenticate': 'Bearer error="insufficient_scope"' },
  });
  expect((await callWith(identity.password(), otherApi)).status).toBe(401);
  expect((await callWith(stranger.password())).status).toBe(401);
  expect(await call(api.url, '/')).toMatchObject({ status: 401, headers: { 'www-authenticate': 'Bearer' } });
});

test.each([
  [{ audience: undefined }, 'audience is needed'],
  [{ scope: 'orders.read' }, 'scope is not an option'],
  [{ scopes: undefined }, 'scopes must be'],
  [{ authority: 'http://id.test' }, 'not https'],
])('options with %j are refused at once', (more, words) => {
  expect(() => requireToken({ authority: 'https://id.test', audience: 'orders', ...more })).toThrow(words);
});

test('the middleware loads one small library and nothing else', () => {
  const imports = readFileSync(join(PROJECT, 'dist/middleware.js'), 'utf8').match(
    /(?<=(\}\s*from|\bimport\b[^;"]*)\s*")[^"]+/g,
  );
  expect(imports.filter((name) => !name.startsWith('node:'))).toEqual(['lru-cache']);
});
