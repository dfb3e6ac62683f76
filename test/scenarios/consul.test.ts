import { join } from 'node:path';
import { expect, test } from 'vitest';
import { serveProcess, start } from '../support/command.ts';
import { CONSUL_TOKEN, consul, repliesTo, soon } from '../support/consul.ts';
import { example } from '../support/examples.ts';
import { PROJECT } from '../support/files.ts';
import { DEMO, secretOf } from '../support/identity.ts';
import { post } from '../support/network.ts';

test('services register in Consul, and any token of the identity server reaches its own', async (context) => {
  const [agent, folder] = [await consul(context), example('consul')];
  const identity = await serveProcess(join(folder, 'identity'), {
    env: { SHOP_SECRET: secretOf('shop'), DEMO_PASSWORD: DEMO.Password },
  });
  const { port } = new URL(identity.url);
  const env = {
    IDENTITY_PORT: port,
    CONSUL_PORT: agent.port,
    CONSUL_HTTP_ADDR: agent.url,
    CONSUL_HTTP_TOKEN: CONSUL_TOKEN,
  };
  const gateway = await serveProcess(join(folder, 'gateway'), { env });
  const [goods] = ['GoodsService', 'GoodsService', 'OrdersService'].map((name) =>
    start(process.execPath, [join(PROJECT, 'examples/consul/service.js'), name], { env }),
  );

  const tokenFrom = async (url, path, fields) =>
    (await post(url, `${path}/connect/token`, { client_id: 'shop', client_secret: secretOf('shop'), ...fields })).json
      .access_token;
  const forGoods = await tokenFrom(identity.url, '', { grant_type: 'client_credentials', scope: 'goods' });
  const instances = async () =>
    (await repliesTo({ call: (path) => gateway.call(path, { token: forGoods }) }, '/goods/1')).map((text) =>
      String(text).replace(/ on \d+/, ''),
    );
  await soon(instances, Array(2).fill('GoodsService: /api/goods/1'));
  expect((await gateway.call('/orders/1', { token: forGoods })).status).toBe(401);

  for (const [url, path] of [
    [identity.url, ''],
    [`http://localhost:${port}`, ''],
    [gateway.url, '/auth'],
  ]) {
    const token = await tokenFrom(url, path, { grant_type: 'password', username: 'demo', password: DEMO.Password });
    await soon(async () => (await gateway.call('/orders/1', { token })).status, 200);
  }
  goods.child.kill('SIGTERM');
  await soon(instances, ['GoodsService: /api/goods/1']);
});
