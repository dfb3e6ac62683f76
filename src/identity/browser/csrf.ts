import { isSame } from '../../secrets.ts';
import type { Call } from '../context.ts';
import { OAuthError } from '../errors.ts';
import { digestOf, newHandle } from '../stores/grants.ts';
import { readCookie, writeCookie } from './cookies.ts';

const COOKIE = 'margay.csrf';
const made = new WeakMap<Call, string>();

/** The value for a form's `csrf` field. It stays the same for one browser, so several tabs work. */
export function csrfToken(call: Call): string {
  return digestOf(browserSecret(call));
}

/** What only this browser and we know. */
export function browserSecret(call: Call): string {
  const known = made.get(call) ?? readCookie(call, COOKIE);
  if (known !== undefined) return known;
  const secret = newHandle();
  made.set(call, secret);
  writeCookie(call, COOKIE, secret);
  return secret;
}

export function requireOwnForm(call: Call): void {
  const { exchange, form } = call.env;
  const secret = readCookie(call, COOKIE);
  // A sibling host or port can plant a cookie, but cannot make the browser say that the form was ours.
  const sender = exchange.request.headers.get('sec-fetch-site') ?? 'same-origin';
  if (sender === 'same-origin' && secret !== undefined && isSame(form.get('csrf') ?? '', digestOf(secret))) return;
  throw new OAuthError('invalid_request', 'this form came from another site, or your browser refuses cookies', {
    status: 403,
  });
}
