import type { Exchange } from '../../gateway/exchange.ts';
import type { HeaderList } from '../../gateway/header-list.ts';
import { publicAddress } from '../../gateway/public-address.ts';
import type { SessionSettings } from './options.ts';

type Purpose = 'session' | 'login';

/** The cookies of one scheme, as the browser behind one request knows them. */
export class OwnCookies {
  /** The gateway's address as that browser sees it. */
  readonly base: string;
  private readonly exchange: Exchange;
  private readonly path: string;
  private readonly isSecure: boolean;

  constructor(exchange: Exchange, { path, baseUrl }: SessionSettings) {
    this.exchange = exchange;
    this.path = path;
    this.base = publicAddress(exchange, baseUrl);
    this.isSecure = this.base.startsWith('https:');
  }

  read(purpose: Purpose): string | undefined {
    // Browsers guard the `__Host-` prefix, so no other spelling of the name may count.
    const start = `${this.nameFor(purpose)}=`;
    const pairs = this.exchange.request.headers.get('cookie')?.split(';') ?? [];
    const value = pairs
      .map((pair) => pair.replace(/^ +/, ''))
      .find((pair) => pair.startsWith(start))
      ?.slice(start.length);
    return value !== undefined && /^[\dA-F]{64}$/.test(value) ? value : undefined;
  }

  /** A `Set-Cookie` value. `life` is in milliseconds. */
  line(purpose: Purpose, value: string, life: number): string {
    const traits = `Max-Age=${Math.ceil(life / 1000)}; Path=/; HttpOnly; SameSite=Lax${this.isSecure ? '; Secure' : ''}`;
    return `${this.nameFor(purpose)}=${value}; ${traits}`;
  }

  /** Browsers send the cookie for other sites' pages too, so a request that acts must show where it was made. */
  isFromOwnPage(): boolean {
    const { headers } = this.exchange.request;
    // Another origin can add a header only if CORS lets it.
    if (headers.has('x-csrf')) return true;
    const sender = headers.get('sec-fetch-site');
    if (sender !== undefined) return sender === 'same-origin';
    return URL.canParse(this.base) && headers.get('origin') === new URL(this.base).origin;
  }

  private nameFor(purpose: Purpose): string {
    return `${this.isSecure ? '__Host-' : ''}margay.${purpose}${this.path.replaceAll('/', '.')}`;
  }
}

const OWN_COOKIE = /^\s*(__Host-)?margay\.(session|login)\.[^=]*=/;

/** With one of these a service could act as the user on every other route. */
export function withholdOwnCookies(headers: HeaderList): void {
  const cookie = headers.get('cookie');
  if (!cookie?.includes('margay.')) return;
  const others = cookie
    .split(';')
    .filter((pair) => !OWN_COOKIE.test(pair))
    .join(';')
    .trim();
  if (others === '') headers.remove('cookie');
  else headers.set('Cookie', others);
}
