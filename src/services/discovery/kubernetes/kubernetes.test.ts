import { createServer } from 'node:https';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { repliesTo, routeTo, soon } from '../../../../test/support/consul.ts';
import { folderWith, write } from '../../../../test/support/files.ts';
import { serve } from '../../../../test/support/gateway.ts';
import { eventually, listening, service } from '../../../../test/support/network.ts';
import { pki } from '../../../../test/support/pki.ts';

const slice = (name, ports, ready = true) => ({
  metadata: { name, resourceVersion: '7' },
  ports,
  endpoints: [{ addresses: ['127.0.0.1'], conditions: { ready } }],
});

/** A stand-in for the API server: lists, watches and bearer tokens, over TLS. */
async function cluster(context, { Type = 'Kube', items, hasSlices = true, more }) {
  const { local, ca } = pki(context);
  const api = { items, token: 'first', seen: [], watches: [] };
  const server = await listening(
    createServer(local, ({ url, headers }, response) => {
      api.seen.push(decodeURIComponent(url));
      if (headers.authorization !== `Bearer ${api.token}`) return response.writeHead(401).end();
      if (url.includes('endpointslices') !== hasSlices) return response.writeHead(403).end();
      if (!url.includes('watch=1'))
        return response.end(JSON.stringify({ metadata: { resourceVersion: '5' }, items: api.items }));
      response.flushHeaders();
      api.watches.push(response);
    }),
  );
  const TokenFile = join(folderWith({ token: 'first\n' }), 'token');
  const ServiceDiscoveryProvider = {
    Type,
    Host: '127.0.0.1',
    Port: server.port,
    Namespace: 'shop',
    TokenFile,
    CertificateAuthority: ca,
    PollingInterval: 100,
  };
  const gateway = await serve({ Routes: [routeTo('goods', more)], GlobalConfiguration: { ServiceDiscoveryProvider } });
  async function tell(type, object) {
    await eventually(() => expect(api.watches.length).toBeGreaterThan(0));
    api.watches.at(-1).write(`${JSON.stringify({ type, object })}\n`);
  }
  return Object.assign(api, { tell, TokenFile, replies: () => repliesTo(gateway, '/goods') });
}

test.for(['Kube', 'WatchKube'])('%s lists slices, then follows their changes', async (Type, context) => {
  const [a, b] = [await service('a'), await service('b')];
  const api = await cluster(context, { Type, items: [slice('one', [{ port: a.port }])] });
  expect(await api.replies()).toEqual(['a']);
  expect(api.seen[0]).toBe(
    '/apis/discovery.k8s.io/v1/namespaces/shop/endpointslices?labelSelector=kubernetes.io/service-name=goods',
  );
  await api.tell('ADDED', slice('two', [{ port: b.port }]));
  await soon(api.replies, ['a', 'b']);
  await api.tell('MODIFIED', slice('one', [{ port: a.port }], false));
  await soon(api.replies, ['b']);
  await api.tell('DELETED', slice('two', []));
  await soon(api.replies, [503]);
  await api.tell('ERROR', { code: 410 });
  await soon(api.replies, ['a']);
});

test('PollKube never watches, and takes up a rotated token', async (context) => {
  const api = await cluster(context, {
    Type: 'PollKube',
    items: [slice('one', [{ port: (await service('a')).port }])],
  });
  write(api.TokenFile, 'second');
  Object.assign(api, { token: 'second', items: [slice('one', [{ port: (await service('b')).port }])] });
  await soon(api.replies, ['b']);
  expect(api.watches).toEqual([]);
});

test.for([
  [{}, 'http'],
  [{ ServicePort: 'metrics' }, 'metrics'],
  [{ ServicePort: 'other' }, 503],
])('a role without slices reads Endpoints, and %j chooses the port', async ([more, expected], context) => {
  const ports = [
    { name: 'metrics', port: (await service('metrics')).port },
    { name: 'http', port: (await service('http')).port },
  ];
  const items = [{ metadata: { name: 'goods' }, subsets: [{ addresses: [{ ip: '127.0.0.1' }], ports }] }];
  const api = await cluster(context, { items, hasSlices: false, more: { ServiceNamespace: 'other', ...more } });
  expect(await api.replies()).toEqual([expected]);
  expect(api.seen[1]).toBe('/api/v1/namespaces/other/endpoints?fieldSelector=metadata.name=goods');
});
