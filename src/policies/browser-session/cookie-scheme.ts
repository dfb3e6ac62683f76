import { resolve } from '../../config/options/option.ts';
import type { Report } from '../../config/report.ts';
import { Claims, MFA } from '../../gateway/claims.ts';
import type { Exchange } from '../../gateway/exchange.ts';
import { redirectTo } from '../../gateway/own-reply.ts';
import type { GatewayContext } from '../../gateway/policy.ts';
import { configuredAddress, publicAddress } from '../../gateway/public-address.ts';
import type { Resource } from '../../gateway/resources.ts';
import { databaseAddress } from '../../storage/options.ts';
import { type Storage, storageAt } from '../../storage/storage.ts';
import type { Scheme, Verdict } from '../authenticate/scheme.ts';
import { invalid } from '../authenticate/scheme.ts';
import type { WrittenScheme } from '../authenticate/scheme-options.ts';
import { schemeOptions } from '../authenticate/scheme-options.ts';
import { OwnCookies } from './cookies.ts';
import type { SessionSettings } from './options.ts';
import { cookieOptions } from './options.ts';
import type { Sessions } from './sessions.ts';

const SHARED_KEYS = ['Type', 'Authority', 'MetadataAddress', 'RequireHttpsMetadata', 'ClientId', 'ClientSecret'];
const USUAL_SCOPES = ['profile', 'offline_access'];
const READS = /^(GET|HEAD|OPTIONS)$/;

/** Loads the OpenID client and the database only when the gateway starts. */
export class SessionKeeper implements Resource {
  readonly settings: SessionSettings;
  private opened: Sessions | undefined;
  private readonly storage: Storage;
  private readonly surroundings: Pick<GatewayContext, 'clock' | 'log'>;

  constructor(settings: SessionSettings, storage: Storage, { clock, log }: GatewayContext) {
    this.settings = settings;
    this.storage = storage;
    this.surroundings = { clock, log };
  }

  get sessions(): Sessions {
    if (this.opened === undefined) throw new Error('the sessions are not open');
    return this.opened;
  }

  async open(): Promise<void> {
    const { Sessions } = await import('./sessions.ts');
    this.opened = new Sessions(this.settings, await this.storage.connect(), this.surroundings);
  }

  start(): void {
    this.opened?.sweepFromNowOn();
  }

  stop(): void {
    this.opened?.stop();
  }
}

export function keeperOf(written: WrittenScheme, gateway: GatewayContext): SessionKeeper {
  const { report, resources } = gateway;
  const given = resolve(schemeOptions, [written], report);
  const settings: SessionSettings = {
    authority: given.Authority ?? '',
    metadataAddress: given.MetadataAddress,
    registration: { clientId: given.ClientId ?? '', secret: given.ClientSecret, httpsOnly: given.RequireHttpsMetadata },
    scopes: [...new Set(['openid', ...(given.Scopes ?? USUAL_SCOPES)])],
    path: given.Path,
    lifetime: given.ExpireTimeSpan * 1000,
    baseUrl: configuredAddress(gateway),
  };
  const address = gateway.once(databaseAddress);
  const storage = storageAt(address, resources);
  return resources.keep(['browser sessions', settings, address], () => new SessionKeeper(settings, storage, gateway));
}

export function cookieScheme(written: WrittenScheme, gateway: GatewayContext): Scheme {
  checkWritten(written, gateway.report);
  const keeper = keeperOf(written, gateway);
  const { settings } = keeper;
  const accessTokens = new WeakMap<Claims, string>();

  async function judge(exchange: Exchange): Promise<Verdict> {
    const { request } = exchange;
    const cookies = new OwnCookies(exchange, settings);
    const handle = cookies.read('session');
    if (handle === undefined) return { code: 'CREDENTIALS_MISSING', cause: 'there is no session cookie' };
    if ((request.protocol === 'websocket' || !READS.test(request.method)) && !cookies.isFromOwnPage())
      return { code: 'ORIGIN_REFUSED', cause: 'the request has no X-CSRF header, and no page of this origin made it' };
    if (gateway.rehearsal !== undefined) return invalid('a session cannot be looked up offline; use --claims');
    const session = await keeper.sessions.current(handle);
    if ('code' in session) return session;
    const claims = Claims.from(session.claims);
    accessTokens.set(claims, session.accessToken);
    return claims;
  }

  return {
    headers: ['cookie'],
    challenge: 'Cookie',
    suppose: Claims.from,
    judge,
    onAccepted({ outgoing }, claims) {
      outgoing.headers.set('Authorization', `Bearer ${accessTokens.get(claims) ?? "(the session's token)"}`);
    },
    signIn(exchange, needsTwoFactor) {
      const { method, headers, path, query } = exchange.request;
      const mode = headers.get('sec-fetch-mode');
      const isPage = mode === undefined ? headers.get('accept')?.includes('text/html') : mode === 'navigate';
      if (method !== 'GET' || !isPage) return undefined;
      const wish = new URLSearchParams({ returnUrl: query ? `${path}?${query}` : path });
      if (needsTwoFactor) wish.set('acr_values', MFA);
      return redirectTo(`${publicAddress(exchange, settings.baseUrl)}${settings.path}/login?${wish}`);
    },
  };
}

function checkWritten(written: WrittenScheme, report: Report): void {
  for (const key of Object.keys(written) as (keyof WrittenScheme)[])
    if (!SHARED_KEYS.includes(key) && !(key in cookieOptions))
      report.warn('SETTING_INACTIVE', report.at(written, key), `${key} has no effect in a scheme of the type Cookie.`);
  for (const key of ['Authority', 'ClientId'] as const)
    if (written[key] === undefined && !report.refused(written, key))
      report.error('SCHEME_INVALID', report.at(written), `A Cookie scheme needs ${key}.`);
  if (written.RequireHttpsMetadata !== false && written.Authority?.startsWith('http:'))
    report.error(
      'SCHEME_INVALID',
      report.at(written, 'Authority'),
      'Authority is not https.',
      'For a trial, add "RequireHttpsMetadata": false.',
    );
}
