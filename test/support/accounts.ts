import { buffer } from 'node:stream/consumers';
import { TOTP } from 'otpauth';
import PostalMime from 'postal-mime';
import { SMTPServer } from 'smtp-server';
import { expect, onTestFinished } from 'vitest';
import { ADMIN, adminAt } from './admin.ts';
import { CALLBACK, client, identityServer } from './identity.ts';
import { eventually, freePort } from './network.ts';
import { VERIFIER } from './visitor.ts';

export const PASSWORD = 'A-long-password-1';

/** A real SMTP server that keeps what it gets. */
export async function mailbox() {
  const letters = [];
  const server = new SMTPServer({
    authOptional: true,
    disabledCommands: ['STARTTLS'],
    disableReverseLookup: true,
    closeTimeout: 1,
    onData: (stream, _, done) =>
      buffer(stream)
        .then(PostalMime.parse)
        .then((letter) => letters.push(letter) && done()),
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const close = () => new Promise((resolve) => server.close(resolve));
  onTestFinished(close);
  const next = () => eventually(() => letters.shift() ?? Promise.reject(new Error('no mail came')));
  const Mail = { Host: '127.0.0.1', Port: server.server.address().port, From: 'shop@shop.test' };
  return { letters, close, next, Mail, nextLink: async () => /http\S+/.exec((await next()).text)[0] };
}

/** An identity server with a fixed address, the client `web`, and the admin API. */
export async function accountServer(
  { Clients = [], ...more } = {},
  { host = '127.0.0.1', beside, port, ...options } = {},
) {
  const chosen = port ?? (await freePort());
  const origin = `http://${host}:${chosen}`;
  const section = {
    IssuerUri: origin,
    Clients: [client('web', 'Code', { RedirectUris: [CALLBACK], AllowOfflineAccess: true }), ...Clients],
    ...more,
  };
  const server = await identityServer(section, {
    ...options,
    port: chosen,
    beside: { Administration: ADMIN, ...beside },
  });
  const admin = await adminAt(server.url);
  return {
    ...server,
    origin,
    admin,
    async addUser(username, fields) {
      const { status, json } = await admin('POST', '/identity/users', { username, password: PASSWORD, ...fields });
      expect(status, json.detail).toBe(201);
      return { ...json, Username: username, Password: PASSWORD };
    },
    /** The tokens for a visit that has come back to `web` with a code. */
    redeem: ({ returned }) =>
      server.token(
        { grant_type: 'authorization_code', code: returned.code, redirect_uri: CALLBACK, code_verifier: VERIFIER },
        'web',
      ),
  };
}

export const codeOf = (secret, timestamp = Date.now()) => new TOTP({ secret }).generate({ timestamp });

export function press(page, name) {
  return page
    .getByRole('button', { name, exact: true })
    .or(page.getByRole('link', { name, exact: true }))
    .first()
    .click();
}

export async function fillIn(page, fields) {
  for (const [label, value] of Object.entries(fields)) await page.getByLabel(label, { exact: true }).fill(value);
  await page.keyboard.press('Enter');
}
