import { X509Certificate } from 'node:crypto';
import { connect as connectTcp } from 'node:net';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { describe, expect, test } from 'vitest';
import { manualClock } from '../../../test/support/clock.ts';
import { addressOf, margay, start } from '../../../test/support/command.ts';
import { folderWith, PROJECT, write } from '../../../test/support/files.ts';
import { check, routeAt, serve } from '../../../test/support/gateway.ts';
import { endpoint, http2Client } from '../../../test/support/http2.ts';
import { eventually, service } from '../../../test/support/network.ts';
import { pki } from '../../../test/support/pki.ts';

/** The name on the certificate that is served, or `refused`. */
function servedTo(url, options) {
  return new Promise((resolve) => {
    const socket = connect({ host: '127.0.0.1', port: new URL(url).port, rejectUnauthorized: false, ...options });
    socket.on('secureConnect', () => socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n'));
    socket.on('data', () => {
      resolve(socket.getPeerCertificate().subject.CN);
      socket.destroy();
    });
    socket.on('error', () => {}).on('close', () => resolve('refused'));
  });
}

const secure = async (settings, more, options) =>
  (await serve({ Routes: [], Kestrel: { ...endpoint(settings), ...more } }, options)).urls[1];

test("https in ASPNETCORE_URLS takes the default certificate, as Docker's variables give it", async (context) => {
  const { local, pfxOf } = pki(context);
  const { Path, Password } = pfxOf(local, 'pässword');
  const folder = folderWith({ 'ocelot.json': { Routes: [] } });
  expect((await margay(['serve', folder, '--urls', 'https://127.0.0.1:0'])).stderr).toMatch(
    /needs a certificate.*"Kestrel"/,
  );
  const env = {
    ASPNETCORE_URLS: 'https://127.0.0.1:0',
    ASPNETCORE_Kestrel__Certificates__Default__Path: Path,
    ASPNETCORE_Kestrel__Certificates__Default__Password: Password,
  };
  expect(
    await servedTo(
      await addressOf(start(process.execPath, [join(PROJECT, 'bin/margay.js'), 'serve', folder], { env })),
    ),
  ).toBe('localhost');
});

test("a chain is served whole, from PEM, from PFX and from Windows's older PFX", async (context) => {
  const { ca, issue, pfxOf } = pki(context);
  const leaf = issue('localhost', { issuer: issue('middle', { isAuthority: true }) });
  for (const Certificate of [leaf.files, { Path: leaf.cert + leaf.key }, pfxOf(leaf, ''), pfxOf(leaf, 'a', '-legacy')])
    expect(
      await servedTo(await secure({ Certificate }), { ca, servername: 'localhost', rejectUnauthorized: true }),
    ).toBe('localhost');
});

test('Sni chooses a certificate and a TLS version by name, and refuses other names', async (context) => {
  const { issue } = pki(context);
  const site = (name, more) => ({ Certificate: issue(name).files, ...more });
  const url = await secure({
    Sni: {
      '*.example': site('any'),
      'A.example': site('exact'),
      '*.b.example': site('long', { SslProtocols: ['Tls13'] }),
    },
  });
  const names = [];
  for (const servername of ['a.example', 'c.example', 'x.b.example', 'other.test', undefined])
    names.push(await servedTo(url, { servername }));
  expect(names).toEqual(['exact', 'any', 'long', 'refused', 'refused']);
  expect(await servedTo(url, { servername: 'x.b.example', maxVersion: 'TLSv1.2' })).toBe('refused');
});

test('further certificates serve the names that they are made out to', async (context) => {
  const { issue, local } = pki(context);
  const url = await secure(
    { Url: 'https://127.0.0.1:0' },
    { Certificates: { Shop: issue('*.shop.example').files, Default: local.files } },
  );
  expect([
    await servedTo(url, { servername: 'a.shop.example' }),
    await servedTo(url, { servername: 'b.example' }),
  ]).toEqual(['*.shop.example', 'localhost']);
});

test('a renewed certificate is served without a restart, and a bad one changes nothing', async (context) => {
  const { issue } = pki(context);
  const [first, second] = [issue('first'), issue('second')];
  const Kestrel = endpoint({ Certificate: { Path: 'a.pem', KeyPath: 'a.key' } });
  const folder = folderWith({ 'ocelot.json': { Routes: [], Kestrel }, 'a.pem': first.cert, 'a.key': first.key });
  const { urls, logs } = await serve(folder);
  write(join(folder, 'a.pem'), second.cert);
  await eventually(() => expect(JSON.stringify(logs)).toContain('the private key is not that of the certificate'));
  expect(await servedTo(urls[1])).toBe('first');
  write(join(folder, 'a.key'), second.key);
  await eventually(async () =>
    expect([await servedTo(urls[1]), await servedTo(urls[1], { servername: 'a' })]).toEqual(['second', 'second']),
  );
});

test('a handshake that trickles is cut off at HandshakeTimeout, and one that is done is not', async (context) => {
  const { local, ca } = pki(context);
  const clock = manualClock();
  const url = await secure({ Certificate: local.files }, {}, { clock });
  const done = http2Client(url, { ca });
  await done.call('/');
  const slow = connectTcp(new URL(url).port, '127.0.0.1')
    .on('error', () => {})
    .resume();
  slow.write(Buffer.from([22, 3, 1]));
  await eventually(() => expect(clock.awaits(10_000)).toBe(true));
  clock.advance(10_000);
  await eventually(() => expect(slow.closed).toBe(true));
  expect((await done.call('/')).status).toBe(404);
});

test.for([
  [{ Url: 'https://127.0.0.1:0' }, 'KEY_MISSING'],
  [{ Url: 'ftp://a' }, 'VALUE_INVALID'],
  [{ Url: 'http://*:80', ClientCertificateMode: 'RequireCertificate' }, 'VALUE_INVALID'],
  [{ Certificate: { Path: 'none.pfx' } }, 'FILE_UNREADABLE'],
  [{ Certificate: { Path: 'package.json' } }, 'VALUE_INVALID'],
  [{ Certificate: { Subject: 'shop', Store: 'My' } }, 'KEY_MISSING'],
])('the endpoint %j is refused', ([settings, code]) => {
  expect(check({ Routes: [], Kestrel: endpoint(settings) }).errors).toEqual([code]);
});

test('a wrong password is an error that does not show it', (context) => {
  const { local, pfxOf } = pki(context);
  const { errors, findings } = check({
    Routes: [],
    Kestrel: endpoint({ Certificate: { ...pfxOf(local, 'right'), Password: 'hunter2' } }),
  });
  expect([errors, JSON.stringify(findings).includes('hunter2')]).toEqual([['VALUE_INVALID'], false]);
});

describe('client certificates', () => {
  async function guarded(context, more = {}, options = {}) {
    const [staff, partners] = [pki(context), pki(context)];
    const revoked = staff.issue('revoked');
    const backend = await service();
    const AddHeadersToRequest = {
      'X-Who': 'Claims[sub] > value',
      'X-Subject': 'Claims[subject] > value',
      'X-Names': 'Claims[dns] > value',
    };
    const { urls, status } = await serve(
      {
        Routes: [
          routeAt('/open', backend),
          routeAt('/staff', backend, {
            AuthenticationOptions: { AuthenticationProviderKeys: ['Staff'] },
            AddHeadersToRequest,
          }),
          routeAt('/ops', backend, {
            AuthenticationOptions: { AuthenticationProviderKeys: ['Staff'] },
            RouteClaimsRequirement: { ou: 'ops' },
          }),
        ],
        Authentication: {
          Schemes: {
            Staff: {
              CertificateAuthority: staff.root.files.Path,
              RevokedThumbprints: [new X509Certificate(revoked.cert).fingerprint256],
            },
            Partners: { CertificateAuthority: partners.ca },
          },
        },
        Kestrel: endpoint({ Certificate: staff.local.files, ...more }),
      },
      options,
    );
    const as = ({ key, cert } = {}) => http2Client(urls[1], { ca: staff.ca, key, cert });
    return { staff, partners, revoked, backend, as, status, url: urls[1] };
  }

  test('become claims', async (context) => {
    const { staff, as, backend } = await guarded(context);
    const issuer = staff.issue('middle', { isAuthority: true });
    const member = as(
      staff.issue('till-7', { issuer, subject: '/O=Shop/OU=ops/CN=till-7', names: 'DNS:a.example,DNS:b.example' }),
    );
    expect([
      (await member.call('/staff')).status,
      (await member.call('/ops')).status,
      (await as(staff.issue('other')).call('/ops')).status,
    ]).toEqual([200, 200, 403]);
    expect(backend.seen[0].headers).toMatchObject({
      'x-who': 'till-7',
      'x-subject': 'CN=till-7, OU=ops, O=Shop',
      'x-names': 'a.example,b.example',
    });
  });

  test("are refused unless they are sound and from the scheme's own authority", async (context) => {
    const { staff, partners, revoked, as, status } = await guarded(context);
    const partner = partners.issue('partner');
    const callers = {
      none: {},
      revoked,
      "another scheme's": partner,
      'with our authority appended': { ...partner, cert: partner.cert + staff.ca },
      'self-signed': staff.issue('self', { issuer: null }),
      expired: staff.issue('old', { days: -1 }),
      'issued by a member': staff.issue('forged', { issuer: staff.issue('member') }),
    };
    for (const [name, caller] of Object.entries(callers))
      expect([name, (await as(caller).call('/staff')).status, (await as(caller).call('/open')).status]).toEqual([
        name,
        401,
        200,
      ]);
    expect(await status('/staff')).toBe(401);
  });

  test('stop working on an open connection once they expire', async (context) => {
    const clock = manualClock();
    const { staff, as } = await guarded(context, {}, { clock });
    const member = as(staff.issue('member'));
    expect((await member.call('/staff')).status).toBe(200);
    const { now } = clock;
    clock.now = () => now() + 3 * 86_400_000;
    expect((await member.call('/staff')).status).toBe(401);
  });

  test('RequireCertificate closes a connection without a trusted one', async (context) => {
    const { staff, url } = await guarded(context, { ClientCertificateMode: 'RequireCertificate' });
    const results = [];
    for (const { key, cert } of [{}, staff.issue('self', { issuer: null }), staff.issue('member')])
      results.push(await servedTo(url, { key, cert }));
    expect(results).toEqual(['refused', 'refused', 'localhost']);
  });
});

test("behind a trusted proxy, the proxy's scheme decides on the redirect", async () => {
  const settings = (TrustedProxies) => ({
    Routes: [],
    GlobalConfiguration: { TrustedProxies, HttpsOptions: { Redirect: true, RedirectStatusCode: 308 } },
  });
  const headers = { Host: 'shop.example:8080', 'X-Forwarded-Proto': 'https' };
  expect(await (await serve(settings(['127.0.0.1']))).status('//a?b', { headers })).toBe(404);
  expect(await (await serve(settings([]))).call('//a?b', { headers })).toMatchObject({
    status: 308,
    headers: { location: 'https://shop.example//a?b' },
  });
});
