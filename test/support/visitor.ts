import { hash } from 'node:crypto';
import { CALLBACK, DEMO } from './identity.ts';
import { call, post } from './network.ts';

export const VERIFIER = 'v'.repeat(43);

const unescaped = (html) =>
  html.replace(/&#x(\w+);/g, (_, code) => String.fromCharCode(Number.parseInt(code, 16))).replaceAll('&amp;', '&');

export function authorizePath(more = {}) {
  const pkce = { code_challenge: hash('sha256', VERIFIER, 'base64url'), code_challenge_method: 'S256' };
  const all = {
    client_id: 'web',
    response_type: 'code',
    scope: 'openid orders.read',
    redirect_uri: CALLBACK,
    state: 'kept',
    ...pkce,
    ...more,
  };
  return `/connect/authorize?${new URLSearchParams(Object.entries(all).filter(([, value]) => value !== undefined))}`;
}

/** As much of a browser as protocol tests need. It follows the server's own redirects, and stops at an app's address. */
export function visitorOf(base, headers = {}) {
  const cookies = new Map();
  const sent = (more) => ({
    headers: { ...headers, Cookie: [...cookies].map((pair) => pair.join('=')).join('; '), ...more },
  });

  function arrive(reply) {
    for (const line of reply.headers['set-cookie'] ?? []) cookies.set(...line.split(';')[0].split('='));
    const { location } = reply.headers;
    if (location?.startsWith('/')) return visitor.open(location);
    const address = location && new URL(location);
    const returned = address && Object.fromEntries(new URLSearchParams(address.hash.slice(1) || address.search));
    return { ...reply, location, returned, heading: /<h1>(.*?)<\/h1>/.exec(reply.text)?.[1] };
  }

  const visitor = {
    cookies,
    open: async (path) => arrive(await call(base, path, sent())),
    post: async (path, fields, more) => arrive(await post(base, path, fields, sent(more))),
    /** Sends the page's first form, or its `index`th. */
    submit(page, fields, { index = 0, more } = {}) {
      const [, action] = [...page.text.matchAll(/<form method="post" action="(.*?)"/g)][index];
      const [, csrf] = /name="csrf" value="(.*?)"/.exec(page.text);
      return visitor.post(unescaped(action), { csrf, ...fields }, more);
    },
    async signIn(path = authorizePath(), { Username, Password } = DEMO, more = {}) {
      return visitor.submit(await visitor.open(path), { username: Username, password: Password, ...more });
    },
  };
  return visitor;
}
