import { expect, test } from 'vitest';
import { authority } from '../support/authority.ts';
import { margay, serveProcess } from '../support/command.ts';
import { example } from '../support/examples.ts';
import { service } from '../support/network.ts';

// Auth0 and Okta cannot be installed, so local authorities issue tokens of their shapes.
async function variables() {
  const [auth0, okta, identity] = [await authority(), await authority(), await authority()];
  const env = {
    AUTH0_URL: auth0.url,
    OKTA_URL: okta.url,
    IDENTITY_URL: identity.url,
    ORDERS_PORT: (await service()).port,
    ORDERS_SECRET: 'orders-secret',
    WAREHOUSE_KEY: 'the-key-of-the-warehouse',
  };
  for (const name of ['Auth0', 'Okta', 'Reference'])
    env[`Authentication__Schemes__${name}__RequireHttpsMetadata`] = false;
  return { auth0, okta, identity, env };
}

test('JWTs from two providers, reference tokens and API keys all reach one route', async () => {
  const { auth0, okta, identity, env } = await variables();
  const gateway = await serveProcess(example('several-providers'), { env });
  const statuses = async (more) => [
    (await gateway.call('/orders', more)).status,
    (await gateway.call('/orders', { ...more, method: 'DELETE' })).status,
  ];
  const aud = ['https://shop.example/api', `${auth0.url}/userinfo`];
  identity.active.handle = { scope: 'orders.write' };

  expect(await statuses({ token: await auth0.token({ aud, scope: 'openid orders.read' }) })).toEqual([200, 403]);
  const scp = ['orders.read', 'orders.write'];
  expect(await statuses({ token: await okta.token({ aud: 'api://default', scp }) })).toEqual([200, 200]);
  expect(identity.forms).toEqual([]);
  expect(await statuses({ token: 'handle' })).toEqual([200, 403]);
  expect(await statuses({ headers: { 'X-Api-Key': env.WAREHOUSE_KEY } })).toEqual([200, 403]);

  expect(await statuses({ token: await auth0.token({ aud, scope: 'openid' }) })).toEqual([403, 403]);
  expect(await statuses({ token: await okta.token({ aud, scp }) })).toEqual([401, 401]);
  expect(await statuses({})).toEqual([401, 401]);
});

test('an undefined key stops start-up, and the message shows the block to add', async () => {
  const env = {
    ...(await variables()).env,
    GlobalConfiguration__AuthenticationOptions__AuthenticationProviderKey: 'Azure',
  };
  const { code, stderr } = await margay(['serve', example('several-providers')], { env });
  expect(code).toBe(1);
  expect(stderr).toContain('"Authentication": { "Schemes": { "Azure": { "Authority"');
});
