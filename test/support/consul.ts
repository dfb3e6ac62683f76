import { spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { createServer } from 'node:http';
import { expect, onTestFinished } from 'vitest';
import { route } from './gateway.ts';
import { call, eventually, freePort, listening, textOf } from './network.ts';
import { requireCondaTool } from './tools.ts';

export const CONSUL_TOKEN = 'consul-token-0123456789';
const NODE = { ID: '3ac6c761-0142-0680-e386-a99727318d8a', Node: 'agent-1', Address: '127.0.0.1', Datacenter: 'dc1' };

/** A real agent, with ACLs that deny by default. */
export async function consul(context) {
  const program = requireCondaTool(context, 'consul');
  const [port, server, serf] = [await freePort(), await freePort(), await freePort()];
  const settings = `acl { enabled = true default_policy = "deny" tokens { master = "${CONSUL_TOKEN}" agent = "${CONSUL_TOKEN}" } }
    ports { http = ${port} server = ${server} serf_lan = ${serf} serf_wan = -1 dns = -1 grpc = -1 }
    disable_update_check = true`;
  const child = spawn(program, ['agent', '-dev', '-bind', '127.0.0.1', '-hcl', settings], { stdio: 'ignore' });
  onTestFinished(() => void child.kill('SIGKILL'));
  const agent = withClient({ port, url: `http://127.0.0.1:${port}` });
  await eventually(async () => expect((await agent.api('PUT', 'kv/ready', '')).status).toBe(200));
  return agent;
}

function withClient(agent) {
  const api = (method, path, body, token = CONSUL_TOKEN) =>
    call(agent.url, `/v1/${path}`, {
      method,
      headers: token ? { 'X-Consul-Token': token } : {},
      body: typeof body === 'object' ? JSON.stringify(body) : body,
    });
  return Object.assign(agent, {
    api,
    provider: (more) => ({ Type: 'Consul', Host: '127.0.0.1', Port: agent.port, Token: CONSUL_TOKEN, ...more }),
    register: (Name, { port }, more) =>
      api('PUT', 'agent/service/register', {
        Name,
        ID: `${Name}-${port}`,
        Address: '127.0.0.1',
        Port: port,
        Check: { TTL: '600s', Status: 'passing' },
        ...more,
      }),
    passing: async (name) => (await api('GET', `health/service/${name}?passing`)).json.map(({ Service }) => Service),
  });
}

/** For faults that an agent cannot be made to have: `fault`, once set, answers. consul.test.ts holds it to the real one. */
export async function consulStandIn() {
  const changes = new EventEmitter().setMaxListeners(0);
  let [services, keys, index, serviceIndex, keyIndex] = [new Map(), new Map(), 10, 10, 1];
  let catalogIndex = index;
  const changed = (ofKeys) => {
    if (ofKeys) keyIndex = ++index;
    else serviceIndex = ++index;
    changes.emit('change');
  };

  function health(name, query) {
    const inCentre = ({ Datacenter = 'dc1' }) => Datacenter === (query.get('dc') ?? 'dc1');
    const isWanted = (entry) =>
      entry.Name.toLowerCase() === name.toLowerCase() &&
      inCentre(entry) &&
      (!query.has('passing') || entry.checks.every(({ Status }) => Status === 'passing'));
    return [...services.values()]
      .filter(isWanted)
      .map(
        ({ Name, ID, Tags = [], Address = '', Meta = null, Port, Weights = { Passing: 1, Warning: 1 }, checks }) => ({
          Node: NODE,
          Service: { ID, Service: Name, Tags, Address, Meta, Port, Weights },
          Checks: [{ CheckID: 'serfHealth', Status: 'passing' }, ...checks],
        }),
      );
  }

  function agent([kind, action, id], text) {
    if (action === 'register') {
      const entry = JSON.parse(text);
      const { ID = entry.Name } = entry;
      const checks = (entry.Checks ?? [entry.Check ?? []].flat()).map((check) => ({
        CheckID: `service:${ID}`,
        Status: 'critical',
        ...check,
      }));
      for (const check of checks.filter(({ HTTP }) => HTTP)) {
        void call(check.HTTP, new URL(check.HTTP).pathname).then(
          ({ status }) => status < 300 && Object.assign(check, { Status: 'passing' }) && changed(),
        );
      }
      services.set(ID, { ...entry, ID, checks });
    } else if (kind === 'service') {
      if (!services.delete(id)) return [500, `Unknown service "${id}"`];
    } else {
      const check = [...services.values()].flatMap(({ checks }) => checks).find(({ CheckID }) => CheckID === id);
      if (check === undefined) return [500, `Unknown check "${id}"`];
      check.Status = action === 'pass' ? 'passing' : 'critical';
    }
    changed();
    if (kind === 'service') catalogIndex = index;
    return [200, ''];
  }

  function kv(method, Key, query, text) {
    if (method === 'GET') {
      const found = [...keys.values()].filter((entry) =>
        query.has('recurse') || query.has('keys') ? entry.Key.startsWith(Key) : entry.Key === Key,
      );
      return found.length === 0 ? [404, ''] : [200, query.has('keys') ? found.map((entry) => entry.Key) : found];
    }
    if (query.has('cas') && Number(query.get('cas')) !== (keys.get(Key)?.ModifyIndex ?? 0)) return [200, false];
    const Value = Buffer.from(text).toString('base64') || null;
    if (method === 'DELETE') keys.delete(Key);
    else
      keys.set(Key, {
        LockIndex: 0,
        Key,
        Flags: 0,
        Value,
        CreateIndex: keys.get(Key)?.CreateIndex ?? index + 1,
        ModifyIndex: index + 1,
      });
    changed(true);
    return [200, true];
  }

  async function answer(request, response) {
    const { pathname, searchParams: query } = new URL(request.url, 'http://consul');
    const [area, ...rest] = pathname.split('/').slice(2).map(decodeURIComponent);
    const token = request.headers['x-consul-token'];
    const text = await textOf(request);
    const indexNow = () => ({ kv: keyIndex, catalog: catalogIndex })[area] ?? serviceIndex;
    const signal = AbortSignal.timeout(Number.parseInt(query.get('wait') ?? '300', 10) * 1000);
    while (Number(query.get('index')) >= indexNow() && !signal.aborted && !response.destroyed)
      await once(changes, 'change', { signal }).catch(() => {});

    if (token !== undefined && token !== CONSUL_TOKEN) return [403, 'ACL not found'];
    if (token === undefined && area !== 'health') return [403, 'Permission denied'];
    if (request.method === 'GET') response.setHeader('X-Consul-Index', indexNow());
    if (area === 'health') return [200, token ? health(rest[1], query) : []];
    if (area === 'catalog')
      return [
        200,
        Object.fromEntries([
          ...[...services.values()].map(({ Name }) => [
            Name,
            [...services.values()].flatMap((other) => (other.Name === Name && other.Tags) || []),
          ]),
          ['consul', []],
        ]),
      ];
    return area === 'kv' ? kv(request.method, rest.join('/'), query, text) : agent(rest, text);
  }

  const standIn = { seen: [], fault: undefined };
  const open = (port) =>
    listening(
      createServer(async (request, response) => {
        standIn.seen.push(request.url);
        if (standIn.fault) return standIn.fault(response);
        const [status, body] = await answer(request, response);
        const type =
          typeof body !== 'string'
            ? { 'Content-Type': 'application/json' }
            : body && { 'Content-Type': 'text/plain; charset=utf-8' };
        response
          .writeHead(status, { 'X-Consul-Default-Acl-Policy': 'deny', ...type })
          .end(typeof body === 'string' ? body : JSON.stringify(body));
      }),
      port,
    );
  let server = await open();
  return withClient(
    Object.assign(standIn, {
      port: server.port,
      url: server.url,
      stop: () => server.stop(),
      /** An agent in dev mode forgets all when it restarts. */
      async start({ forgets = false } = {}) {
        if (forgets) [services, keys, index, serviceIndex, keyIndex] = [new Map(), new Map(), 2, 2, 1];
        server = await open(standIn.port);
      },
    }),
  );
}

/** A route that finds its hosts by name. */
export function routeTo(ServiceName, more = {}) {
  return route([], {
    UpstreamPathTemplate: `/${ServiceName}`,
    DownstreamPathTemplate: '/',
    ServiceName,
    LoadBalancerOptions: { Type: 'RoundRobin' },
    ...more,
  });
}

/** The different replies to a number of requests, in order. */
export async function repliesTo(gateway, path, count = 6) {
  const texts = [];
  while (texts.length < count) {
    const { status, text } = await gateway.call(path);
    texts.push(status === 200 ? text : status);
  }
  return [...new Set(texts)].sort();
}

export const soon = (read, expected) => eventually(async () => expect(await read()).toEqual(expected));
