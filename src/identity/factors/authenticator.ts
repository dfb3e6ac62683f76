import type { Services } from '../context.ts';
import type { User } from '../settings/users.ts';
import { AUTHENTICATOR } from '../stores/credentials.ts';

const STEP_SECONDS = 30;

/** ASP.NET Identity's parameters, which are every app's defaults, so that imported keys work. */
async function generatorOf(key: string, issuer = '', label = '') {
  const { TOTP } = await import('otpauth');
  return new TOTP({ secret: key, issuer, label, algorithm: 'SHA1', digits: 6, period: STEP_SECONDS });
}

export async function newAuthenticatorKey(): Promise<string> {
  return new (await import('otpauth')).Secret({ size: 20 }).base32;
}

/** The QR code that an app scans, as an address for an image. */
export async function pictureOfKey(key: string, site: string, username: string): Promise<string> {
  const [{ renderSVG }, generator] = await Promise.all([
    import('uqr'),
    generatorOf(key, site.slice(0, 64), username.slice(0, 64)),
  ]);
  return `data:image/svg+xml;base64,${Buffer.from(renderSVG(generator.toString(), { border: 3 })).toString('base64')}`;
}

/** The time step that the code is right for. One step to either side allows for slow fingers and clocks. */
export async function stepOfCode(key: string, token: string, now: number): Promise<number | undefined> {
  if (!/^\d{6}$/.test(token)) return undefined;
  const offset = (await generatorOf(key)).validate({ token, timestamp: now, window: 1 });
  return offset === null ? undefined : Math.floor(now / 1000 / STEP_SECONDS) + offset;
}

/** A code works once, even when two instances get it together. */
export async function spendAuthenticatorCode(
  { credentials, vault, clock }: Services,
  user: User,
  code: string,
): Promise<boolean> {
  const found = await credentials.find(AUTHENTICATOR, user.id);
  if (found === undefined) return false;
  const step = await stepOfCode(await vault.open(found.data.key), code, clock.now());
  return step !== undefined && step > found.data.step && credentials.replace(found, { ...found.data, step });
}
