import type { Call, Visit } from '../context.ts';
import type { Client } from '../settings/client-options.ts';
import type { User } from '../settings/users.ts';
import { type Kind, newHandle } from '../stores/grants.ts';
import type { SignIn } from '../tokens/claims.ts';
import type { Progress } from './admission.ts';
import { browserName } from './browser-name.ts';
import { readCookie, writeCookie } from './cookies.ts';

export interface SessionData {
  readonly signIn: SignIn;
  /** The apps that must hear of a sign-out. */
  readonly clients: readonly string[];
  readonly isRemembered: boolean;
  /** For a sign-out that comes from elsewhere than this browser. */
  readonly issuer?: string;
  readonly address?: string | undefined;
  readonly browser?: string | undefined;
}

export interface Session extends SessionData {
  readonly handle: string;
  readonly user: User;
}

export const SESSION: Kind<SessionData> = { name: 'session' };
const SESSION_COOKIE = 'margay.session';
/** Holds the `sid`, which is no secret, for the script of `checksession`. */
export const STATE_COOKIE = 'margay.sid';

export async function currentSession(call: Call): Promise<Session | undefined> {
  const { grants, users } = call.env;
  const handle = readCookie(call, SESSION_COOKIE);
  const data = handle === undefined ? undefined : (await grants.find(SESSION, handle))?.data;
  const user = data && (await users.signedIn(data.signIn));
  return data && user && { ...data, handle: handle as string, user };
}

/** The handle is always new. `earlier` is the same user's last session, whose apps carry over. */
export async function startSession(
  call: Call,
  { signIn, isRemembered }: Progress,
  earlier: SessionData | undefined,
): Promise<void> {
  const { grants, clock, site, exchange } = call.env;
  const data = {
    signIn: { ...signIn, sid: earlier?.signIn.sid ?? newHandle().slice(0, 32) },
    clients: earlier?.clients ?? [],
    isRemembered,
    issuer: site.issuer,
    address: exchange.caller.address,
    browser: browserName(exchange.request.headers.get('user-agent') ?? ''),
  };
  const handle = newHandle();
  await grants.add(SESSION, handle, {
    subject: signIn.subject,
    data,
    expiresAt: clock.now() + lifetimeOf(call.env, data),
  });
  writeCookies(call, handle, data);
}

/** Notes that an app has signed in. It only ever updates, so it cannot bring back a session that has just ended. */
export async function joinSession(call: Call, { handle }: Session, client: Client): Promise<boolean> {
  const { grants, clock, settings } = call.env;
  const slides = settings.session.CookieSlidingExpiration;
  for (;;) {
    const record = await grants.find(SESSION, handle);
    if (record === undefined) return false;
    const { data } = record;
    if (data.clients.includes(client.ClientId) && !slides) return true;
    const clients = [...new Set([...data.clients, client.ClientId])];
    if (
      await grants.replace(record, { ...data, clients }, slides ? clock.now() + lifetimeOf(call.env, data) : undefined)
    ) {
      if (slides) writeCookies(call, handle, data);
      return true;
    }
  }
}

/** Ends the browser's session, and gives what it last held. */
export async function takeSession(call: Call): Promise<SessionData | undefined> {
  const handle = readCookie(call, SESSION_COOKIE);
  return handle === undefined ? undefined : call.env.grants.take(SESSION, handle);
}

export function clearSessionCookies(call: Call): void {
  for (const name of [SESSION_COOKIE, STATE_COOKIE]) writeCookie(call, name, '', { life: 0, isForFrames: true });
}

function lifetimeOf({ settings: { session } }: Visit, { isRemembered }: SessionData): number {
  return Math.ceil(Math.max(session.CookieLifetime, isRemembered ? session.RememberMeLifetime : 0) * 1000);
}

function writeCookies(call: Call, handle: string, data: SessionData): void {
  const life = data.isRemembered ? lifetimeOf(call.env, data) / 1000 : undefined;
  writeCookie(call, SESSION_COOKIE, handle, { life, isForFrames: true });
  writeCookie(call, STATE_COOKIE, data.signIn.sid ?? '', { life, isForFrames: true, isForScripts: true });
}
