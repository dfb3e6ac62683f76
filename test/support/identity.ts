import { join } from 'node:path';
import { DatabaseSync } from '@photostructure/sqlite';
import { decodeJwt } from 'jose';
import { expect } from 'vitest';
import { folderWith, write } from './files.ts';
import { serve } from './gateway.ts';
import { call, post } from './network.ts';
import { postgres } from './postgres.ts';

export const DEMO = {
  SubjectId: '1',
  Username: 'demo',
  Password: 'demo-password',
  Roles: ['customer'],
  Claims: { name: 'Demo', country: 'NZ' },
};
export const CALLBACK = 'http://app.test/signin-oidc';
export const SCOPES = ['openid', 'profile', 'orders.read', 'orders.write'];
export const secretOf = (name) => `the-secret-of-${name}-0123456789`;

export function client(ClientId, AllowedGrantTypes, more = {}) {
  return { ClientId, ClientSecrets: [secretOf(ClientId)], AllowedGrantTypes, AllowedScopes: SCOPES, ...more };
}

/** An `IdentityServer` section with one API, one user, and the client `app`, which may do all that needs no browser. */
export function identitySection({ app, Clients = [], ...more } = {}) {
  return {
    ApiResources: [
      {
        Name: 'orders',
        Scopes: ['orders.read', 'orders.write'],
        UserClaims: ['role'],
        ApiSecrets: [secretOf('orders')],
      },
    ],
    Clients: [
      client('app', 'ResourceOwnerPasswordAndClientCredentials', { AllowOfflineAccess: true, ...app }),
      ...Clients,
    ],
    Users: [DEMO],
    ...more,
  };
}

/** Calls to the identity server at `url`. */
export function endpointsAt(url) {
  const postAs = (id, path, fields, more) =>
    post(url, `/connect/${path}`, { client_id: id, client_secret: secretOf(id), ...fields }, more);
  const token = (fields, id = 'app', more = {}) => postAs(id, 'token', fields, more);
  return {
    url,
    postAs,
    token,
    credentials: (id, more) => token({ grant_type: 'client_credentials' }, id, more),
    password: (username = DEMO.Username, password = DEMO.Password, more = {}) =>
      token({ grant_type: 'password', username, password }, 'app', more),
    refresh: (refresh_token, id) => token({ grant_type: 'refresh_token', refresh_token }, id),
    introspect: async (text) => (await postAs('orders', 'introspect', { token: text })).json,
    discovery: async (headers) => (await call(url, '/.well-known/openid-configuration', { headers })).json,
    keys: async () => (await call(url, '/.well-known/openid-configuration/jwks')).json.keys,
  };
}

/** Serves an identity server in this process. `beside` holds the file's other sections. */
export async function identityServer(more, { beside, files, folder = folderWith(files), ...options } = {}) {
  write(join(folder, 'appsettings.json'), { IdentityServer: identitySection(more), ...beside });
  const gateway = await serve(folder, options);
  return { ...gateway, ...endpointsAt(gateway.url), folder };
}

export async function claimsIn(replying) {
  const { status, json } = await replying;
  expect([status, json.error]).toEqual([200, undefined]);
  return decodeJwt(json.access_token);
}

export const DATABASES = ['SQLite', 'PostgreSQL'];

/** An empty database: its `Storage` section, and a way to run SQL in it as an operator would. */
export async function database(kind, context) {
  if (kind === 'PostgreSQL') {
    const server = await postgres(context);
    const run = async (text) => [await server.query(text)].flat().at(-1).rows;
    return { server, run, Storage: { Database: server.url }, address: { kind: 'postgres', url: server.url } };
  }
  const path = join(folderWith(), 'test.db');
  async function run(text) {
    const db = new DatabaseSync(path, { timeout: 5000 });
    try {
      return /^select/i.test(text) ? db.prepare(text).all() : (db.exec(text) ?? []);
    } finally {
      db.close();
    }
  }
  return { run, Storage: { Database: path }, address: { kind: 'sqlite', path } };
}
