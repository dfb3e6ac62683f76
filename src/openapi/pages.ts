import { readFile } from 'node:fs/promises';
import mustache from 'mustache';
import type { Exchange } from '../gateway/exchange.ts';
import { ownReply } from '../gateway/own-reply.ts';
import type { GatewayContext } from '../gateway/policy.ts';
import { configuredAddress, publicAddress } from '../gateway/public-address.ts';
import type { Reply } from '../gateway/reply.ts';
import { refuse } from '../gateway/reply.ts';
import { fileReply, packageFile, pageHeaders } from '../gateway/static-files.ts';
import type { Outcome } from '../gateway/step.ts';
import { authorityOf } from '../policies/authenticate/authorities.ts';
import { readSchemes } from '../policies/authenticate/schemes.ts';
import type { Library } from './library.ts';
import type { DocsSettings } from './options.ts';
import { MERGED } from './sources.ts';

const JSON_TYPE = 'application/json; charset=utf-8';
const FILES: Readonly<Record<string, readonly [inPackage: string, path: string]>> = {
  'swagger-ui-bundle.js': ['swagger-ui-dist', 'swagger-ui-bundle.js'],
  'swagger-ui.css': ['swagger-ui-dist', 'swagger-ui.css'],
  'oauth2-redirect.html': ['swagger-ui-dist', 'oauth2-redirect.html'],
  'oauth2-redirect.js': ['swagger-ui-dist', 'oauth2-redirect.js'],
  'docs.js': ['margay', 'dist/docs.js'],
  'docs.css': ['margay', 'pages/docs.css'],
  'base.css': ['margay', 'pages/base.css'],
  'icon.svg': ['margay', 'pages/icon.svg'],
};

/** What answers under the docs' path. */
export class Pages {
  private readonly library: Library;
  private readonly settings: DocsSettings;
  private readonly gateway: GatewayContext;

  constructor(library: Library, settings: DocsSettings, gateway: GatewayContext) {
    this.library = library;
    this.settings = settings;
    this.gateway = gateway;
  }

  async page(exchange: Exchange): Promise<Reply> {
    const {
      Path,
      Title: title,
      ClientId: clientId,
      AuthenticationProviderKeys = [],
      AllowedScopes = [],
    } = this.settings;
    const address = this.addressFor(exchange);
    const signIns = [...(await this.library.signIns()).values()].map(({ tokenUrl }) => tokenUrl);
    const authority = AuthenticationProviderKeys.flatMap((name) => authorityOf(this.gateway, name, address) ?? [])[0];
    const provider = clientId &&
      authority && {
        authority,
        clientId,
        scope:
          AllowedScopes[0] ??
          this.gateway.once(readSchemes).definitions.get(AuthenticationProviderKeys[0] as string)?.Audience,
      };
    const overrides = this.library.sources.flatMap(({ settings }) => settings.HostOverride ?? []);
    const origins = [address, ...signIns, ...(authority ? [authority] : []), ...overrides].map((url) =>
      /^https?:\/\//.test(url) && URL.canParse(url) ? new URL(url).origin : url,
    );
    // Relative, so that it holds behind a proxy that adds a prefix.
    const base = /(\/|\/index\.html)$/i.test(exchange.request.path) ? './' : `${Path.split('/').at(-1)}/`;
    const html = mustache.render(await readFile(packageFile('margay', 'pages/docs.mustache'), 'utf8'), {
      title,
      base,
      settings: JSON.stringify({ clientId, provider }),
    });
    // Swagger UI sets styles on elements.
    return ownReply(html, 'text/html; charset=utf-8', pageHeaders(origins, "'self' 'unsafe-inline'"));
  }

  file(exchange: Exchange): Outcome {
    const name = exchange.request.path.split('/').at(-1) as string;
    const file = Object.hasOwn(FILES, name) ? FILES[name] : undefined;
    return file === undefined
      ? refuse('ROUTE_NOT_FOUND', 'the docs have no such file')
      : fileReply(packageFile(...file), exchange, pageHeaders([]));
  }

  list(): Reply {
    const entries = [...this.library.sources, { ...MERGED, name: 'All services' }];
    return ownReply(
      JSON.stringify(
        entries.map(({ name, version, key }) => ({
          name,
          url: `docs/${encodeURIComponent(version)}/${encodeURIComponent(key)}`,
        })),
      ),
      JSON_TYPE,
    );
  }

  async document(exchange: Exchange): Promise<Reply> {
    const [version = '', key = ''] = exchange.values.map((value) => Buffer.from(unescape(value), 'latin1').toString());
    const edition = await this.library.edition(version, key, this.addressFor(exchange));
    if (edition === undefined) return refuse('ROUTE_NOT_FOUND', 'no document has this version and key');
    return edition.text === undefined
      ? refuse('DOCUMENT_UNAVAILABLE', `This document cannot be shown: ${edition.fault}.`)
      : ownReply(edition.text, JSON_TYPE);
  }

  private addressFor(exchange: Exchange): string {
    return this.settings.ServerUrl?.replace(/\/$/, '') ?? publicAddress(exchange, configuredAddress(this.gateway));
  }
}
