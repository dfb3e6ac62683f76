import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request } from 'node:https';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { administered } from '../../../../test/support/admin.ts';
import { start } from '../../../../test/support/command.ts';
import { routeTo, soon } from '../../../../test/support/consul.ts';
import { folderWith, PROJECT } from '../../../../test/support/files.ts';
import { freePort, textOf } from '../../../../test/support/network.ts';
import { pki } from '../../../../test/support/pki.ts';
import { requireCondaTool } from '../../../../test/support/tools.ts';

async function apiServer(context) {
  const [etcd, apiserver] = [
    requireCondaTool(context, 'etcd'),
    requireCondaTool(context, 'kube-apiserver', 'kubernetes-server'),
  ];
  const { local, ca } = pki(context);
  const [port, clientPort, peerPort] = [await freePort(), await freePort(), await freePort()];
  const folder = folderWith({
    'tokens.csv': 'root-token,root,1,system:masters\ngateway-token,system:serviceaccount:default:margay,2\n',
    token: 'gateway-token',
    'tls.crt': local.cert,
    'tls.key': local.key,
    'accounts.key': generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({
      type: 'pkcs1',
      format: 'pem',
    }),
  });
  const store = `http://127.0.0.1:${clientPort}`;
  start(
    etcd,
    `--data-dir etcd --listen-client-urls ${store} --advertise-client-urls ${store} --listen-peer-urls http://127.0.0.1:${peerPort}`.split(
      ' ',
    ),
    { cwd: folder },
  );
  const flags = `--etcd-servers=${store} --bind-address=127.0.0.1 --secure-port=${port} --advertise-address=192.0.2.1 --endpoint-reconciler-type=none
    --tls-cert-file=tls.crt --tls-private-key-file=tls.key --token-auth-file=tokens.csv --authorization-mode=RBAC --service-cluster-ip-range=10.0.0.0/24
    --service-account-issuer=test --service-account-key-file=accounts.key --service-account-signing-key-file=accounts.key`;
  const program = start(apiserver, flags.split(/\s+/), { cwd: folder });

  async function api(method, path, body) {
    const headers = { Authorization: 'Bearer root-token', 'Content-Type': 'application/json' };
    const [reply] = await once(
      request({ host: '127.0.0.1', port, path, method, ca, headers }).end(JSON.stringify(body)),
      'response',
    );
    const text = await textOf(reply);
    expect(reply.statusCode, text + program.output.slice(-500)).toBeLessThan(300);
  }
  await vi.waitFor(() => api('GET', '/api/v1/namespaces/default'), { timeout: 90_000, interval: 250 });
  return {
    api,
    provider: {
      Host: '127.0.0.1',
      Port: port,
      Namespace: 'default',
      TokenFile: join(folder, 'token'),
      CertificateAuthority: ca,
    },
  };
}

// Kubernetes refuses loopback addresses, so these are read from the gateway's state, and never called.
test("a real API server takes the deployment's manifests, and their role lets the gateway follow a service", {
  timeout: 180_000,
}, async (context) => {
  const { api, provider } = await apiServer(context);
  for (const manifest of parseAllDocuments(readFileSync(join(PROJECT, 'deploy/kubernetes.yaml'), 'utf8')).map(
    (document) => document.toJS(),
  )) {
    const group = manifest.apiVersion === 'v1' ? '/api/v1' : `/apis/${manifest.apiVersion}`;
    await api('POST', `${group}/namespaces/default/${manifest.kind.toLowerCase()}s?fieldValidation=Strict`, manifest);
  }
  const slices = '/apis/discovery.k8s.io/v1/namespaces/default/endpointslices';
  const slice = (...readiness) => ({
    metadata: { name: 'one', labels: { 'kubernetes.io/service-name': 'goods' } },
    addressType: 'IPv4',
    ports: [{ port: 80 }],
    endpoints: readiness.map((ready, index) => ({ addresses: [`192.0.2.${index + 10}`], conditions: { ready } })),
  });
  await api('POST', slices, slice(true, false));
  const gateways = await Promise.all(
    ['Kube', 'PollKube'].map((Type) =>
      administered({
        Routes: [routeTo('goods')],
        GlobalConfiguration: { ServiceDiscoveryProvider: { ...provider, Type, PollingInterval: 100 } },
      }),
    ),
  );
  async function expectHosts(expected) {
    for (const { admin } of gateways)
      await soon(
        async () => (await admin('GET', '/state')).json.processes[0].routes[0].hosts.map(({ address }) => address),
        expected,
      );
  }
  await expectHosts(['192.0.2.10:80']);
  await api('PUT', `${slices}/one`, slice(false, true));
  await expectHosts(['192.0.2.11:80']);
  await api('DELETE', `${slices}/one`);
  await expectHosts([]);
});
