import { generateKeyPairSync, sign } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';

/** Publishes an RS256 key. `tokenFor` signs a customer's token with it. */
export async function startAuthority() {
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const server = createServer((request, response) => {
    const keys = [{ ...publicKey.export({ format: 'jwk' }), kid: 'bench' }];
    response.end(JSON.stringify(request.url === '/keys' ? { keys } : { issuer, jwks_uri: `${issuer}/keys` }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const issuer = `http://127.0.0.1:${server.address().port}`;
  const encode = (json) => Buffer.from(JSON.stringify(json)).toString('base64url');

  function tokenFor(sub) {
    const claims = {
      sub,
      scope: 'openid shop',
      role: 'customer',
      iss: issuer,
      aud: 'api',
      exp: Math.floor(Date.now() / 1000) + 7200,
    };
    const text = `${encode({ alg: 'RS256', kid: 'bench' })}.${encode(claims)}`;
    return `${text}.${sign('sha256', Buffer.from(text), privateKey).toString('base64url')}`;
  }
  return { issuer, tokenFor, close: () => server.close() };
}
