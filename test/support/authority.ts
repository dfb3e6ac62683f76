import { generateKeyPairSync } from 'node:crypto';
import { SignJWT } from 'jose';
import { service, textOf } from './network.ts';

export const SECRET = 'a-secret-of-thirty-two-bytes-or-more';

export const keyPair = () => generateKeyPairSync('rsa', { modulusLength: 2048 });

/** Signs with jose, which shares no code with the gateway's verifier. */
export function sign(claims, key = SECRET, header = {}) {
  const isSecret = typeof key === 'string';
  return new SignJWT({ iss: 'tests', aud: 'api', exp: Math.floor(Date.now() / 1000) + 600, ...claims })
    .setProtectedHeader({ alg: isSecret ? 'HS256' : 'RS256', ...header })
    .sign(isSecret ? Buffer.from(key) : key);
}

/** Settings with one scheme, `Bearer`, that accepts what `sign` makes by default. */
export function withSecretScheme(Routes, more = {}) {
  const Bearer = { Secret: SECRET, ValidIssuers: ['tests'], Audience: 'api' };
  return { Routes, Authentication: { DefaultScheme: 'Bearer', Schemes: { Bearer } }, ...more };
}

/** An OpenID provider's discovery, keys and introspection, which a test can rotate and break. */
export async function authority() {
  const state = { keys: { first: keyPair() }, isDown: false, active: {}, forms: [] };
  const server = await service(async (request, response) => {
    if (state.isDown) return response.writeHead(503).end();
    const { url: issuer } = server;
    let answer = { issuer, jwks_uri: `${issuer}/keys`, introspection_endpoint: `${issuer}/introspect` };
    if (request.url === '/keys') {
      const pairs = Object.entries(state.keys);
      answer = { keys: pairs.map(([kid, { publicKey }]) => ({ ...publicKey.export({ format: 'jwk' }), kid })) };
    } else if (request.url === '/introspect') {
      const form = Object.fromEntries(new URLSearchParams(await textOf(request)));
      state.forms.push(form);
      answer = form.token in state.active ? { active: true, ...state.active[form.token] } : { active: false };
    }
    response.end(JSON.stringify(answer));
  });
  return Object.assign(state, {
    url: server.url,
    scheme: { Authority: server.url, Audience: 'api', RequireHttpsMetadata: false },
    keyFetches: () => server.seen.filter(({ url }) => url === '/keys').length,
    token: (claims, kid = 'first', { privateKey } = state.keys[kid]) =>
      sign({ iss: server.url, ...claims }, privateKey, { kid }),
  });
}
