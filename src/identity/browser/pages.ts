import { hash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import type { ContentfulStatusCode } from 'hono/utils/http-status';
import mustache from 'mustache';
import type { Call, Visit } from '../context.ts';
import type { Look, TemplateName } from '../settings/look.ts';
import { templateOptions } from '../settings/options.ts';
import { themeOf } from './theme.ts';

interface Extras {
  readonly status?: ContentfulStatusCode;
  /** The addresses that the page may load in frames. */
  readonly frames?: readonly string[];
  /** It reads `to` from its own `data-to`, so that its text, and so its hash, is fixed. */
  readonly script?: { readonly text: string; readonly to: string } | undefined;
}

const FOLDER = join(dirname(createRequire(import.meta.url).resolve('margay/package.json')), 'pages');
const builtIn = (name: string): string => readFileSync(join(FOLDER, name), 'utf8');
const fileOf = (name: string): string => `${name.replace(/\B[A-Z]/g, '-$&').toLowerCase()}.mustache`;

/** The address of one of our pages, from the root, so that it is right behind a proxy that ends TLS. */
export function pathTo({ site }: Visit, page: string, query?: URLSearchParams | Record<string, string>): string {
  const text = String(new URLSearchParams(query));
  return `${site.path}/connect/${page}${text === '' ? '' : `?${text}`}`;
}

/** There is no `form-action`: browsers apply it to every redirect that follows, and those lead to the apps. */
export function policyFor({
  script,
  frames = [],
  mayBeFramed,
}: {
  script?: string | undefined;
  frames?: readonly string[];
  mayBeFramed?: boolean;
}): string {
  return [
    "default-src 'none'; style-src 'self'; img-src 'self' data:; font-src data:; base-uri 'none'",
    ...(script === undefined ? [] : [`script-src 'sha256-${hash('sha256', script, 'base64')}'`]),
    ...(frames.length === 0 ? [] : [`frame-src ${[...new Set(frames.map((url) => new URL(url).origin))].join(' ')}`]),
    ...(mayBeFramed ? [] : ["frame-ancestors 'none'"]),
  ].join('; ');
}

export class Pages {
  private readonly look: Look;
  private readonly templates: Record<TemplateName, string>;
  private readonly css: string;
  /** It changes with the look, so browsers can keep the files for good. */
  private readonly version: string;

  constructor(look: Look) {
    const names = Object.keys(templateOptions) as TemplateName[];
    this.look = look;
    this.templates = Object.fromEntries(
      names.map((name) => [name, look.templates[name] ?? builtIn(fileOf(name))]),
    ) as Record<TemplateName, string>;
    this.css = builtIn('style.css') + themeOf(look) + look.stylesheet;
    this.version = hash('sha256', this.css + look.logo?.base64, 'hex').slice(0, 12);
  }

  render(
    call: Call,
    name: TemplateName,
    view: { readonly title: string; readonly [name: string]: unknown },
    { status = 200, frames, script }: Extras = {},
  ): Response {
    const { look, templates } = this;
    const asset = (file: string): string => pathTo(call.env, file, { v: this.version });
    const common = { siteName: look.name, stylesheet: asset('style.css'), logo: look.logo && asset('logo') };
    const html = mustache.render(templates.Layout, { ...common, ...view }, { content: templates[name] });
    call.header('Content-Security-Policy', policyFor({ script: script?.text, frames }));
    call.header('X-Frame-Options', 'DENY');
    call.header('Referrer-Policy', 'no-referrer');
    const tail = script === undefined ? '' : `<script data-to="${mustache.escape(script.to)}">${script.text}</script>`;
    return call.html(html + tail, status);
  }

  error(call: Call, status: ContentfulStatusCode, code: string, cause: string): Response {
    const message = `${cause.replace(/^(the|this|there|an?) /, (word) => word[0]?.toUpperCase() + word.slice(1))}.`;
    return this.render(call, 'Error', { title: 'This request cannot go on', code, message }, { status });
  }

  stylesheet(call: Call): Response {
    return this.asset(call, this.css, 'text/css; charset=utf-8');
  }

  logo(call: Call): Response | Promise<Response> {
    const { logo } = this.look;
    return logo === undefined
      ? call.notFound()
      : this.asset(call, new Uint8Array(Buffer.from(logo.base64, 'base64')), logo.type);
  }

  private asset(call: Call, body: string | Uint8Array<ArrayBuffer>, type: string): Response {
    return call.body(body as string, 200, {
      'Content-Type': type,
      'Cache-Control': call.env.query.get('v') === this.version ? 'public, max-age=31536000, immutable' : 'no-cache',
      // An SVG that is opened by itself could run scripts.
      'Content-Security-Policy': "default-src 'none'; style-src 'unsafe-inline'; sandbox",
    });
  }
}
