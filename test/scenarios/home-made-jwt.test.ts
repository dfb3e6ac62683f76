import { join } from 'node:path';
import { expect, test } from 'vitest';
import { SECRET, sign } from '../support/authority.ts';
import { serveProcess } from '../support/command.ts';
import { example } from '../support/examples.ts';
import { write } from '../support/files.ts';
import { service } from '../support/network.ts';

const secondsAgo = (seconds) => Math.floor(Date.now() / 1000) - seconds;

async function setUp(folder) {
  const login = await service(async (_, response) =>
    response.end(await sign({ iss: 'web', iat: '5/17/2024 9:00:00 AM' })),
  );
  const env = { JWT_SECRET: SECRET, LOGIN_PORT: login.port, ORDERS_PORT: (await service('orders')).port };
  const gateway = await serveProcess(folder, { env });
  return { gateway, ordersWith: async (token) => gateway.call('/orders/7', { token: await token }) };
}

test("the user's own sign-in service issues the tokens, and the refusals are the user's", async () => {
  const { gateway, ordersWith } = await setUp(example('home-made-jwt'));
  const { text: token } = await gateway.call('/login', { method: 'POST' });
  expect((await gateway.call('/orders/7', { headers: { token } })).text).toBe('orders');
  expect((await ordersWith(sign({ iss: 'mobile' }))).text).toBe('orders');
  expect((await ordersWith(sign({ iss: 'other' }))).status).toBe(401);

  expect(await ordersWith(undefined)).toMatchObject({ status: 401, json: { code: 401, message: '请先登录' } });
  const expired = { iss: 'web', exp: secondsAgo(2) };
  expect(await ordersWith(sign(expired))).toMatchObject({ status: 666, json: { code: 666 } });
  expect((await ordersWith(sign(expired, 'a-forged-secret'))).status).toBe(401);
});

test('an Audience section serves as the scheme, with five minutes of skew', async () => {
  const folder = example('home-made-jwt');
  write(join(folder, 'appsettings.json'), { Audience: { Secret: SECRET, Iss: 'web', Aud: 'api' } });
  const { gateway, ordersWith } = await setUp(folder);
  expect(gateway.output).toContain('SCHEME_ASSUMED');
  expect((await ordersWith(sign({ iss: 'web', exp: secondsAgo(200) }))).status).toBe(200);
  expect((await ordersWith(sign({ iss: 'web', exp: secondsAgo(301) }))).status).toBe(666);
  expect((await ordersWith(sign({ iss: 'web', aud: 'other' }))).status).toBe(401);
});
