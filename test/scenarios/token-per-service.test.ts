import { join } from 'node:path';
import { expect, test } from 'vitest';
import { serveProcess } from '../support/command.ts';
import { example } from '../support/examples.ts';
import { write } from '../support/files.ts';
import { secretOf } from '../support/identity.ts';
import { post, service } from '../support/network.ts';

async function setUp(settingsFor) {
  const folder = example('token-per-service');
  const secrets = { SHOP_SECRET: secretOf('shop'), CATALOGUE_SECRET: secretOf('catalogue') };
  const identity = await serveProcess(join(folder, 'identity'), { env: secrets });
  const { port } = new URL(identity.url);
  if (settingsFor) {
    write(join(folder, 'gateway/appsettings.json'), settingsFor(port));
    write(join(folder, 'gateway/ocelot.Production.json'), {
      ReRoutes: { 2: { AuthenticationOptions: { AuthenticationProviderKey: 'GoodsKey' } } },
    });
  }
  const env = { IDENTITY_PORT: port, GOODS_PORT: (await service()).port, ORDERS_PORT: (await service()).port };
  const gateway = await serveProcess(join(folder, 'gateway'), { env });
  return async (client_id, scope) => {
    const form = { grant_type: 'client_credentials', client_id, client_secret: secretOf(client_id), scope };
    const token = (await post(gateway.url, '/token', form)).json.access_token;
    return [(await gateway.call('/goods', { token })).status, (await gateway.call('/orders', { token })).status];
  };
}

test('a client reaches just the services that it has a token for', async () => {
  const statusesOf = await setUp();
  expect(await statusesOf('shop')).toEqual([200, 200]);
  expect(await statusesOf('shop', 'orders')).toEqual([401, 200]);
  expect(await statusesOf('catalogue')).toEqual([200, 401]);
});

test('IdentityServerOptions with one ResourceName is one scheme', async () => {
  const statusesOf = await setUp((ServerPort) => ({
    IdentityServerOptions: { ServerIP: '127.0.0.1', ServerPort, IdentityScheme: 'Bearer', ResourceName: 'orders' },
  }));
  expect(await statusesOf('shop')).toEqual([200, 200]);
  expect(await statusesOf('catalogue')).toEqual([401, 401]);
});
