import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { startAuthority } from './authority.js';
import { LOAD_CORE, median, PROXY_CORE, rateOf, startMargay, startNginx, statusOf, writeFile } from './harness.js';
import { buildYarp, startFastGateway } from './peers.js';
import { nginxProxy, PATH, routesTo } from './settings.js';

const ROUNDS = 11;
const ROUND_SECONDS = 2;
const WARM_UP_SECONDS = { margay: 8, yarp: 60, other: 8 };
/** Three times what the cache of a scheme holds. */
const DISTINCT_TOKENS = 30_000;

export async function measureThroughput(service) {
  const authority = await startAuthority();
  const cases = await startCases(service, authority);
  for (const [name, target] of Object.entries(cases)) {
    if (name.endsWith('token') && (await statusOf(target.port, PATH)) !== 401)
      throw new Error(`The route of ${name} is open`);
    await rateOf(target, target.warmUp);
  }
  // Turn about, so that a machine that slows down slows all alike.
  const rounds = [];
  while (rounds.length < ROUNDS) {
    const rates = {};
    for (const [name, target] of Object.entries(cases)) rates[name] = await rateOf(target, ROUND_SECONDS);
    rounds.push(rates);
  }
  const rate = (name) => Math.round(median(rounds.map((rates) => rates[name])));
  const share = (name, base) => median(rounds.map((rates) => rates[name] / rates[base]));
  const row = (name, least, ours, base, ...peers) => {
    const others = peers.filter((peer) => peer in cases).map((peer) => `; ${peer} ${share(peer, base).toFixed(2)}`);
    return base in cases
      ? { name, least, value: share(ours, base), detail: `${rate(ours)} / ${rate(base)} a second${others.join('')}` }
      : [];
  };
  const peaks = (...names) => names.flatMap((name) => (name in cases ? Math.round(cases[name].peakMegabytes()) : []));
  const memory = `plain and token ${peaks('plain', 'token')}; YARP ${peaks('yarp', 'yarp token')}; fast-gateway ${peaks('fast-gateway')}`;
  const rows = [
    row('Plain route, share of nginx', 0.6, 'plain', 'nginx', 'yarp', 'fast-gateway', 'no lane'),
    row('Token, rules and limit, share of nginx', 0.5, 'token', 'nginx', 'yarp token'),
    row('Uncached tokens, share of nginx', undefined, 'tokens', 'nginx', 'yarp tokens'),
    row("Uncached tokens, times YARP's", 1, 'tokens', 'yarp tokens'),
    row('1,000 routes, share of nginx', 0.57, 'routes', 'nginx', 'yarp routes', 'fast-gateway routes'),
    row("The fast lane, times Node's parser", 1.3, 'plain', 'no lane'),
    row('Cache hits, times the plain route', 1.4, 'cached', 'plain'),
    {
      name: 'Peak memory under load, MB',
      most: 90,
      value: Math.max(...peaks('plain', 'token')),
      detail: memory,
    },
    {
      name: 'The same with 1,000 routes',
      most: 90,
      value: peaks('routes')[0],
      detail: `YARP ${peaks('yarp routes')}; fast-gateway ${peaks('fast-gateway routes')}`,
    },
    { name: 'The same with a full token cache', value: peaks('tokens')[0], detail: `${DISTINCT_TOKENS} tokens` },
    'yarp' in cases
      ? await compareLatency(cases.plain, cases.yarp, Math.max(...rounds.map(({ yarp }) => yarp)) / 2)
      : [],
    await compareAt('100 KB replies, share of nginx', cases, { path: '/shop/items/large' }),
    await compareAt('1,000 connections, share of nginx', cases, { connections: 1000 }),
  ];
  for (const target of new Map(Object.values(cases).map((target) => [target.port, target])).values())
    await target.stop();
  authority.close();
  return rows.flat();
}

async function startCases(service, { issuer, tokenFor }) {
  const tokens = Array.from({ length: DISTINCT_TOKENS }, (_, index) => tokenFor(String(index)));
  const oneToken = { headers: { Authorization: `Bearer ${tokens[41]}` } };
  const script = `local all, at = {}, 0
function init()
  for token in io.lines("${writeFile('tokens.txt', tokens.join('\n'))}") do all[#all + 1] = wrk.format(nil, nil, { Authorization = "Bearer " .. token }) end
  math.randomseed(os.time()); at = math.random(#all)
end
function request() at = at % #all + 1; return all[at] end`;
  const guarded = {
    ...routesTo(service.port, 1, {
      AuthenticationOptions: { AuthenticationProviderKeys: ['Bearer'], AllowedScopes: ['shop'] },
      RouteClaimsRequirement: { role: 'customer' },
      AddHeadersToRequest: { 'X-Customer': 'Claims[sub] > value' },
      RateLimitOptions: { Limit: 1e9, Period: '1m' },
    }),
    Authentication: { Schemes: { Bearer: { Authority: issuer, Audience: 'api', RequireHttpsMetadata: false } } },
  };
  const as = (kind) => async (starting, more) => ({
    ...(await starting),
    path: PATH,
    warmUp: WARM_UP_SECONDS[kind],
    ...more,
  });
  const [margay, yarp, other] = ['margay', 'yarp', 'other'].map(as);
  const cases = {
    nginx: await other(startNginx(PROXY_CORE, (listen) => nginxProxy(service.port, listen))),
    plain: await margay(startMargay(routesTo(service.port, 1))),
    token: await margay(startMargay(guarded), oneToken),
    routes: await margay(startMargay(routesTo(service.port, 1000))),
    tokens: await margay(startMargay(guarded), { script }),
    cached: await margay(startMargay(routesTo(service.port, 1, { CacheOptions: { TtlSeconds: 3600 } }))),
    'no lane': await margay(startMargay({ ...routesTo(service.port, 1), GlobalConfiguration: { FastLane: false } })),
    'fast-gateway': await other(startFastGateway(service, 1)),
    'fast-gateway routes': await other(startFastGateway(service, 1000)),
  };
  const startYarp = buildYarp();
  if (startYarp === undefined) return cases;
  const yarpGuarded = await startYarp(service, 1, issuer);
  return {
    ...cases,
    yarp: await yarp(startYarp(service, 1)),
    'yarp routes': await yarp(startYarp(service, 1000)),
    'yarp token': await yarp(yarpGuarded, oneToken),
    'yarp tokens': await other(yarpGuarded, { script }),
  };
}

async function compareAt(name, cases, load) {
  const names = ['nginx', 'plain', 'yarp', 'fast-gateway'].filter((peer) => peer in cases);
  const rounds = [];
  while (rounds.length < 4) {
    const rates = [];
    for (const peer of names)
      rates.push(await rateOf({ ...cases[peer], ...load, mayFail: !/nginx|plain/.test(peer) }, 4));
    rounds.push(rates.map((rate) => rate / rates[0]));
  }
  const share = (index) => median(rounds.slice(1).map((shares) => shares[index]));
  const peers = names.slice(2).map((peer, index) => `${peer} ${share(index + 2).toFixed(2)}`);
  return {
    name,
    value: share(1),
    detail: `${peers.join('; ')}; our peak is now ${Math.round(cases.plain.peakMegabytes())} MB`,
  };
}

async function compareLatency(ours, theirs, pace) {
  const rounds = [];
  while (rounds.length < 5) rounds.push([await latencyOf(ours, pace), await latencyOf(theirs, pace)]);
  const [own, other] = [0, 1].map((index) => median(rounds.map((pair) => pair[index])));
  return {
    name: "99th percentile, times YARP's",
    most: 1,
    value: own / other,
    detail: `${own} / ${other} ms at ${Math.round(pace)} a second`,
  };
}

/** The 99th percentile in milliseconds, with 64 callers that each keep their share of `pace`. */
async function latencyOf({ port, path }, pace) {
  const log = writeFile('latency.log', '');
  const flags = ['--h1', '-c64', `--rps=${pace / 64}`, '--warm-up-time=1', '-D4', `--log-file=${log}`];
  await promisify(execFile)('taskset', ['-c', LOAD_CORE, 'h2load', ...flags, `http://127.0.0.1:${port}${path}`]);
  const lines = readFileSync(log, 'utf8').trim().split('\n');
  const times = lines.map((line) => Number(line.split('\t')[2]) / 1000).sort((a, b) => a - b);
  return times[Math.floor(times.length * 0.99)];
}
