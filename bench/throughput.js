import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { SignJWT } from 'jose';
import { median, PROXY_CORE, rateOf, startMargay, startNginx, statusOf } from './harness.js';
import { nginxProxy, PATH, routesTo } from './settings.js';

const ROUNDS = 9;
const ROUND_SECONDS = 2;
const WARM_UP_SECONDS = 5;

export async function measureThroughput(service) {
  const nginx = await startNginx(PROXY_CORE, (listen) => nginxProxy(service.port, listen));
  const { issuer, token, close } = await startAuthority();
  const startGuarded = (more) =>
    startMargay({
      ...routesTo(service.port, 1, {
        AuthenticationOptions: { AuthenticationProviderKeys: ['Bearer'], AllowedScopes: ['shop'] },
        RouteClaimsRequirement: { role: 'customer' },
        AddHeadersToRequest: { 'X-Customer': 'Claims[sub] > value' },
        ...more,
      }),
      Authentication: { Schemes: { Bearer: { Authority: issuer, Audience: 'api', RequireHttpsMetadata: false } } },
    });
  const guarded = await startGuarded({});
  const shaped = await startGuarded({
    DownstreamHostAndPorts: ['127.0.0.1', 'localhost'].map((Host) => ({ Host, Port: service.port })),
    LoadBalancerOptions: { Type: 'RoundRobin' },
    RateLimitOptions: { Limit: 1e9, Period: '1m' },
    QoSOptions: { MinimumThroughput: 10, BreakDuration: 5000 },
  });
  if ((await statusOf(guarded.port, PATH)) !== 401) throw new Error('The guarded route is open');

  const cases = {
    nginx: { ...nginx, path: PATH },
    plain: { ...(await startMargay(routesTo(service.port, 1))), path: PATH },
    many: { ...(await startMargay(routesTo(service.port, 1000))), path: PATH },
    cached: { ...(await startMargay(routesTo(service.port, 1, { CacheOptions: { TtlSeconds: 3600 } }))), path: PATH },
    shaped: { ...shaped, path: PATH, headers: { Authorization: `Bearer ${token}` } },
    token: { ...guarded, path: PATH, headers: { Authorization: `Bearer ${token}` } },
  };
  for (const target of Object.values(cases)) await rateOf(target, WARM_UP_SECONDS);

  // Turn about, so that a machine that slows down slows all alike.
  const rounds = [];
  for (let round = 0; round < ROUNDS; round++) {
    const rates = {};
    for (const [name, target] of Object.entries(cases)) rates[name] = await rateOf(target, ROUND_SECONDS);
    rounds.push(rates);
  }
  const peaks = ['plain', 'many', 'token', 'shaped'].map((name) => Math.round(cases[name].peakMegabytes()));
  for (const target of Object.values(cases)) await target.stop();
  close();

  const ratio = (name, base) => {
    const ratios = rounds.map((rates) => rates[name] / rates[base]);
    const rate = (of) => Math.round(median(rounds.map((rates) => rates[of])));
    const spread = `rounds ${Math.min(...ratios).toFixed(2)}-${Math.max(...ratios).toFixed(2)}`;
    return { value: median(ratios), detail: `${rate(name)} / ${rate(base)} requests a second; ${spread}` };
  };
  return [
    { name: 'Plain route, share of nginx', least: 0.38, ...ratio('plain', 'nginx') },
    { name: 'Token and claims, share of plain nginx', least: 0.32, ...ratio('token', 'nginx') },
    { name: 'The same with limit, breaker, balancer', least: 0.3, ...ratio('shaped', 'nginx') },
    { name: 'Cache hits, times the plain route', least: 1.4, ...ratio('cached', 'plain') },
    { name: '1,000 routes, share of one route', least: 0.9, ...ratio('many', 'plain') },
    {
      name: 'Peak memory under load, MB',
      most: 100,
      value: Math.max(...peaks),
      detail: `the largest of ${peaks.join(', ')}`,
    },
  ];
}

async function startAuthority() {
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const server = createServer((request, response) => {
    const keys = [{ ...publicKey.export({ format: 'jwk' }), kid: 'bench' }];
    response.end(JSON.stringify(request.url === '/keys' ? { keys } : { issuer, jwks_uri: `${issuer}/keys` }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const issuer = `http://127.0.0.1:${server.address().port}`;
  const token = await new SignJWT({ sub: '41', scope: 'openid shop', role: 'customer' })
    .setProtectedHeader({ alg: 'RS256', kid: 'bench' })
    .setIssuer(issuer)
    .setAudience('api')
    .setExpirationTime('1h')
    .sign(privateKey);
  return { issuer, token, close: () => server.close() };
}
