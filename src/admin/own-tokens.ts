import { createHmac, scryptSync } from 'node:crypto';
import type { Exchange } from '../gateway/exchange.ts';
import { readMultipart } from '../identity/endpoints/form.ts';
import { parseObject } from '../json.ts';
import { networkOf } from '../policies/ip-rules/addresses.ts';
import type { Quota } from '../policies/rate-limit/counters.ts';
import { isSame } from '../secrets.ts';
import type { AdminAnswer, AdminSite } from './operation.ts';
import { AdminError } from './operation.ts';
import { adminOptions } from './options.ts';

export const OWN_CLIENT = 'admin';
const ISSUER = 'Ocelot';
const SCOPES = ['admin', 'openid', 'offline_access'];
const LIFETIME = 3600;
const LARGEST_FORM = 8192;
const TRIES: Quota = { limit: 30, period: 60_000, wait: 0, slides: false };
const HEAD = Buffer.from('{"alg":"HS256","typ":"at+jwt"}').toString('base64url');

type Endpoint = (exchange: Exchange, body: (largest: number) => Promise<string>) => AdminAnswer | Promise<AdminAnswer>;

/** Ocelot's built-in token endpoint. The key comes from the secret, so every instance that has it takes the others' tokens. */
export class OwnTokens {
  private readonly secret: string;
  private readonly key: Buffer;
  private readonly site: AdminSite;

  constructor(secret: string, site: AdminSite) {
    this.secret = secret;
    // Slow on purpose: a token that leaks must not help to guess the secret.
    this.key = scryptSync(secret, 'margay admin tokens', 32);
    this.site = site;
  }

  endpointAt(method: string, path: string): Endpoint | undefined {
    if (method === 'POST' && path === '/connect/token') return (exchange, body) => this.grant(exchange, body);
    if (method !== 'GET') return undefined;
    if (path === '/.well-known/openid-configuration/jwks') return () => ({ json: { keys: [] } });
    return path === '/.well-known/openid-configuration' ? (exchange) => this.metadata(exchange) : undefined;
  }

  accepts(token: string): boolean {
    const payload = token.split('.')[1] ?? '';
    if (!isSame(token, this.signed(payload))) return false;
    return (
      this.site.context.clock.now() / 1000 < Number(parseObject(Buffer.from(payload, 'base64url').toString())?.exp)
    );
  }

  private signed(payload: string): string {
    return `${HEAD}.${payload}.${createHmac('sha256', this.key).update(`${HEAD}.${payload}`).digest('base64url')}`;
  }

  private async grant({ request, caller }: Exchange, body: Parameters<Endpoint>[1]): Promise<AdminAnswer> {
    const { counters, context } = this.site;
    const refusal = (error: string, status = 400): AdminError => new AdminError(status, error, { error });
    const key = `admin tokens ${networkOf(caller.address)}`;
    if ((await counters.count(key, TRIES, () => key))?.isAdmitted !== true) throw refusal('slow_down', 429);
    const form = await formIn(await body(LARGEST_FORM), request.headers.get('content-type'));
    const [client, ...spellings] = basicIn(request.headers.get('authorization')) ?? [
      form.get('client_id'),
      form.get('client_secret') ?? '',
    ];
    if (client !== OWN_CLIENT || !spellings.some((sent) => isSame(sent, this.secret))) throw refusal('invalid_client');
    if (form.get('grant_type') !== 'client_credentials') throw refusal('unsupported_grant_type');
    if ((form.get('scope') || 'admin').trim() !== 'admin') throw refusal('invalid_scope');
    const iat = Math.floor(context.clock.now() / 1000);
    const claims = {
      iss: ISSUER,
      aud: adminOptions.Audience.default,
      client_id: OWN_CLIENT,
      scope: ['admin'],
      iat,
      nbf: iat,
      exp: iat + LIFETIME,
    };
    const token = this.signed(Buffer.from(JSON.stringify(claims)).toString('base64url'));
    return { json: { access_token: token, expires_in: LIFETIME, token_type: 'Bearer', scope: 'admin' } };
  }

  private metadata({ request }: Exchange): AdminAnswer {
    const base = `${request.scheme}://${request.host}${this.site.settings.Path}`;
    return {
      json: {
        issuer: ISSUER,
        jwks_uri: `${base}/.well-known/openid-configuration/jwks`,
        token_endpoint: `${base}/connect/token`,
        scopes_supported: SCOPES,
        grant_types_supported: ['client_credentials'],
        token_endpoint_auth_methods_supported: ['client_secret_basic', 'client_secret_post'],
      },
    };
  }
}

async function formIn(text: string, type = ''): Promise<URLSearchParams> {
  if (!/^multipart\/form-data/i.test(type)) return new URLSearchParams(text);
  return readMultipart(Buffer.from(text), type).catch(() => new URLSearchParams());
}

/** Clients differ on whether they escape the secret. */
function basicIn(header = ''): [client: string, ...secrets: string[]] | undefined {
  if (!/^basic /i.test(header)) return undefined;
  const [client = '', ...rest] = Buffer.from(header.slice(6), 'base64').toString().split(':');
  const secret = rest.join(':');
  return [client, secret, new URLSearchParams(`s=${secret.replaceAll('&', '%26')}`).get('s') ?? ''];
}
