import { generateCookie } from 'hono/cookie';
import { parse } from 'hono/utils/cookie';
import type { Call } from '../context.ts';

/** Browsers keep no cookie for longer. */
const LONGEST_LIFE = 400 * 86_400;

export function readCookie({ env }: Call, name: string): string | undefined {
  return parse(env.exchange.request.headers.get('cookie') ?? '', name)[name] || undefined;
}

export interface CookieTraits {
  /** In seconds. Without one, it lasts until the browser closes; 0 removes it. */
  readonly life?: number | undefined;
  /** Frames on other sites need it: silent renewal and `checksession`. */
  readonly isForFrames?: boolean;
  readonly isForScripts?: boolean;
}

export function writeCookie(
  call: Call,
  name: string,
  value: string,
  { life, isForFrames, isForScripts }: CookieTraits = {},
): void {
  const { origin, path } = call.env.site;
  const secure = origin.startsWith('https:');
  const cookie = generateCookie(name, value, {
    path: `${path}/connect`,
    secure,
    httpOnly: !isForScripts,
    // Browsers drop SameSite=None without Secure, which is what makes IdentityServer4 loop on plain HTTP.
    sameSite: secure && isForFrames ? 'None' : 'Lax',
    ...(life !== undefined && { maxAge: Math.min(Math.ceil(life), LONGEST_LIFE) }),
  });
  call.header('Set-Cookie', cookie, { append: true });
}
