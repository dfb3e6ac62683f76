// A web app that signs its users in with openid-client. It keeps its sessions in memory, which suits only an example.
import { randomUUID } from 'node:crypto';
import express from 'express';
import { createRemoteJWKSet, jwtVerify } from 'jose';
import * as oidc from 'openid-client';

const asText = (text) => String(text).replace(/[&<>"]/g, (mark) => `&#${mark.charCodeAt(0)};`);

export async function webApp({ id, secret, url, gateway }) {
  const provider = await oidc.discovery(new URL(gateway), id, secret, undefined, {
    execute: [oidc.allowInsecureRequests],
  });
  const keys = createRemoteJWKSet(new URL(provider.serverMetadata().jwks_uri));
  const sessions = new Map();
  // Browsers share cookies between the ports of one host, so each app's has its own name.
  const cookieOf = (request) => new RegExp(`(?:^|; )${id}=([\\w-]+)`).exec(request.headers.cookie ?? '')?.[1];
  const page = (body) => `<!doctype html><html lang="en"><title>${id}</title><main><h1>${id}</h1>${body}</main></html>`;
  const endSessions = (sid) => {
    for (const [cookie, session] of sessions) if (session.sid === sid) sessions.delete(cookie);
  };
  const begin = (response, session) => {
    const cookie = randomUUID();
    sessions.set(cookie, session);
    return response.cookie(id, cookie, { httpOnly: true, sameSite: 'lax' });
  };

  const app = express();
  app.get('/', async (request, response) => {
    const { tokens, name } = sessions.get(cookieOf(request)) ?? {};
    if (tokens === undefined) return response.send(page('<a href="/login">Sign in</a>'));
    const orders = await fetch(`${gateway}/api/orders`, {
      headers: { Authorization: `Bearer ${tokens.access_token}` },
    });
    response.send(
      page(`<p>Hello, ${asText(name)}</p><pre>${asText(await orders.text())}</pre><a href="/logout">Sign out</a>`),
    );
  });

  app.get('/login', async (_, response) => {
    const checks = { pkceCodeVerifier: oidc.randomPKCECodeVerifier(), expectedState: oidc.randomState() };
    const address = oidc.buildAuthorizationUrl(provider, {
      redirect_uri: `${url}/signin-oidc`,
      scope: 'openid profile orders.read',
      state: checks.expectedState,
      code_challenge: await oidc.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
      code_challenge_method: 'S256',
    });
    begin(response, { checks }).redirect(address.href);
  });

  app.get('/signin-oidc', async (request, response) => {
    const { checks } = sessions.get(cookieOf(request)) ?? {};
    sessions.delete(cookieOf(request));
    if (checks === undefined || request.query.error)
      return response.send(page(`<p>Not signed in: ${asText(request.query.error)}</p>`));
    const tokens = await oidc.authorizationCodeGrant(provider, new URL(request.url, url), checks);
    const { sub, sid } = tokens.claims();
    const { name = sub } = await oidc.fetchUserInfo(provider, tokens.access_token, sub);
    begin(response, { tokens, sid, name }).redirect('/');
  });

  // The app's own session ends when the identity server says so, by one of the two channels below.
  app.get('/logout', (request, response) => {
    const id_token_hint = sessions.get(cookieOf(request))?.tokens?.id_token ?? '';
    response.redirect(oidc.buildEndSessionUrl(provider, { id_token_hint, post_logout_redirect_uri: `${url}/` }).href);
  });

  app.get('/signout-oidc', ({ query }, response) => {
    if (query.iss === gateway && query.sid) endSessions(query.sid);
    response.set('Cache-Control', 'no-store').end();
  });

  app.post('/back-channel-logout', express.urlencoded(), async ({ body }, response) => {
    const { payload } = await jwtVerify(body.logout_token, keys, { issuer: gateway, audience: id, typ: 'logout+jwt' });
    endSessions(payload.sid);
    response.end();
  });
  return app;
}
