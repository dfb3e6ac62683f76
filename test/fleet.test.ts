import { Agent } from 'node:http';
import { expect, test } from 'vitest';
import { serveProcess } from './support/command.ts';
import { folderWith } from './support/files.ts';
import { route, routeAt, serve } from './support/gateway.ts';
import { CALLBACK, client, DEMO, endpointsAt, identitySection } from './support/identity.ts';
import { eventually, freePort, service } from './support/network.ts';
import { postgres } from './support/postgres.ts';
import { redis, storageAt } from './support/redis.ts';
import { authorizePath, VERIFIER, visitorOf } from './support/visitor.ts';

test('two instances on one Redis admit exactly Limit of 1,000 parallel requests', async (context) => {
  const goods = await service();
  const folder = folderWith({
    'ocelot.json': {
      Routes: [route(goods, { RateLimitOptions: { Limit: 137, Period: '1h' } })],
      Storage: storageAt((await redis(context)).url),
    },
  });
  const instances = [await serveProcess(folder), await serveProcess(folder)];
  const replies = await Promise.all(Array.from({ length: 1000 }, (_, index) => instances[index % 2].call('/goods')));
  const count = (wanted) => replies.filter(({ status }) => status === wanted).length;
  expect([count(200), count(429), goods.seen.length]).toEqual([137, 863, 137]);
});

test("two instances on one PostgreSQL take each other's tokens, codes and sessions", async (context) => {
  const settings = {
    Storage: { Database: (await postgres(context)).url },
    IdentityServer: identitySection({
      IssuerUri: 'http://id.test',
      Clients: [
        client('web', 'Code', { RedirectUris: [CALLBACK] }),
        client('opaque', 'ClientCredentials', { AccessTokenType: 'Reference' }),
      ],
    }),
    Authentication: { Schemes: { Own: { Type: 'IdentityServer', Audience: 'orders' } } },
    Routes: [routeAt('/orders', await service(), { AuthenticationOptions: { AuthenticationProviderKey: 'Own' } })],
  };
  const open = () => serveProcess(folderWith({ 'ocelot.json': settings }));
  const [one, two] = (await Promise.all([open(), open()])).map((program) => ({
    ...program,
    ...endpointsAt(program.url),
  }));
  const opens = async ({ json }) => (await two.call('/orders', { token: json.access_token })).status;
  expect([await opens(await one.credentials()), await opens(await one.credentials('opaque'))]).toEqual([200, 200]);
  expect(await opens(await two.refresh((await one.password()).json.refresh_token))).toBe(200);

  // The sign-in begins on one and ends on the other.
  const [onOne, onTwo] = [one, two].map(({ url }) => visitorOf(url, { Host: 'id.test' }));
  const moveCookies = (from, to) => [...from.cookies].map((pair) => to.cookies.set(...pair));
  const page = await onOne.open(authorizePath());
  moveCookies(onOne, onTwo);
  const { code } = (await onTwo.submit(page, { username: DEMO.Username, password: DEMO.Password })).returned;
  const redeem = (instance) =>
    instance.token({ grant_type: 'authorization_code', code, redirect_uri: CALLBACK, code_verifier: VERIFIER }, 'web');
  expect([await opens(await redeem(one)), (await redeem(two)).json.error]).toEqual([200, 'invalid_grant']);
  moveCookies(onTwo, onOne);
  expect((await onOne.open(authorizePath({ prompt: 'none' }))).returned.code).toEqual(expect.any(String));
});

test('a rolling restart under load loses no request', async (context) => {
  const goods = await service();
  const folder = folderWith({
    'ocelot.json': {
      Routes: [route(goods, { RateLimitOptions: { Limit: 1_000_000, Period: '1h' } })],
      GlobalConfiguration: { DrainDelay: 1 },
      Storage: storageAt((await redis(context)).url),
    },
  });
  const ports = [await freePort(), await freePort()];
  const open = (port) => serveProcess(folder, { port });
  const instances = await Promise.all(ports.map(open));
  const balancer = await serve({
    Routes: [
      route(
        ports.map((port) => ({ port })),
        { LoadBalancerOptions: { Type: 'RoundRobin' } },
      ),
    ],
  });
  const [agent, statuses] = [new Agent({ keepAlive: true }), []];
  let isLoading = true;
  // POST, which nothing may repeat.
  const callers = Array.from({ length: 8 }, async () => {
    while (isLoading && statuses.length < 200_000)
      statuses.push(await balancer.status('/orders', { method: 'POST', body: 'order', agent }));
  });
  for (const [index, instance] of instances.entries()) {
    const sent = statuses.length;
    await eventually(() => expect(statuses.length).toBeGreaterThan(sent + 100));
    instance.child.kill('SIGTERM');
    expect(await instance.exited).toBe(0);
    await open(ports[index]);
  }
  isLoading = false;
  await Promise.all(callers);
  agent.destroy();
  expect([new Set(statuses), goods.seen.length]).toEqual([new Set([200]), statuses.length]);
});
