import { createRequire } from 'node:module';
import { extname } from 'node:path';
import { readNamedFile } from '../../config/named-file.ts';
import { resolve, type Values } from '../../config/options/option.ts';
import { decode } from '../../config/source/decode.ts';
import type { GatewayContext } from '../../gateway/policy.ts';
import { messageOf } from '../../text.ts';
import { pageOptions, type templateOptions } from './options.ts';

export type TemplateName = keyof typeof templateOptions;

/** `Pages`, with its files read. */
export interface Look {
  readonly name: string;
  readonly accent: string;
  readonly darkAccent: string | undefined;
  readonly logo: { readonly type: string; readonly base64: string } | undefined;
  readonly stylesheet: string;
  readonly templates: Partial<Record<TemplateName, string>>;
}

const IMAGE_TYPES: Readonly<Record<string, string>> = {
  '.svg': 'image/svg+xml',
  '.png': 'image/png',
  '.jpg': 'image/jpeg',
  '.jpeg': 'image/jpeg',
  '.webp': 'image/webp',
};

/** A template without its tag would make a page that cannot work. */
const NEEDED_TAGS: Partial<Record<TemplateName, string>> = {
  Layout: '{{> content}}',
  SignIn: '{{csrf}}',
  Consent: '{{csrf}}',
  SignOut: '{{csrf}}',
  Form: '{{csrf}}',
  Account: '{{csrf}}',
  SignedOut: '{{#frames}}',
};

export function readLook(written: Values<typeof pageOptions> | undefined, gateway: GatewayContext): Look {
  const { report } = gateway;
  const pages = resolve(pageOptions, [written], report);
  const logo = readNamedFile(pages, 'Logo', gateway);
  const type = IMAGE_TYPES[extname(pages.Logo ?? '').toLowerCase()] ?? '';
  if (logo !== undefined && type === '') {
    report.error('VALUE_INVALID', report.at(pages, 'Logo'), 'Logo is not an SVG, PNG, JPEG or WebP file.');
  }

  const templates: Look['templates'] = {};
  const { Templates = {} } = pages;
  for (const name of Object.keys(Templates) as TemplateName[]) {
    const bytes = readNamedFile(Templates, name, gateway);
    if (bytes === undefined) continue;
    templates[name] = decode(bytes);
    const fault = faultIn(templates[name], NEEDED_TAGS[name]);
    if (fault !== undefined)
      report.error('TEMPLATE_INVALID', report.at(Templates, name), `The template ${name} ${fault}.`);
  }
  const stylesheet = readNamedFile(pages, 'Stylesheet', gateway);
  return {
    name: pages.Name,
    accent: pages.AccentColor,
    darkAccent: pages.DarkAccentColor,
    logo: logo && { type, base64: logo.toString('base64') },
    stylesheet: stylesheet === undefined ? '' : decode(stylesheet),
    templates,
  };
}

function faultIn(template: string, needed: string | undefined): string | undefined {
  const mustache = createRequire(import.meta.url)('mustache') as typeof import('mustache').default;
  type Spans = ReturnType<typeof mustache.parse>;
  const tagsIn = (spans: Spans): string[] =>
    spans.flatMap(([kind, name, , , inner]) => [
      kind === 'text' ? '' : `${kind} ${name}`,
      ...(Array.isArray(inner) ? tagsIn(inner) : []),
    ]);
  let tags: string[];
  try {
    tags = tagsIn(mustache.parse(template));
  } catch (error) {
    return `is malformed: ${messageOf(error)}`;
  }
  if (tags.some((tag) => tag.startsWith('& ')))
    return "has an unescaped tag, through which a caller's text could become markup";
  if (needed !== NEEDED_TAGS.Layout && tags.some((tag) => tag.startsWith('> ')))
    return 'has a partial, which only Layout may';
  const [wanted] = needed === undefined ? [] : tagsIn(mustache.parse(needed.replace(/^\{\{#(\w+)\}\}/, '$&{{/$1}}')));
  return wanted === undefined || tags.includes(wanted) ? undefined : `lacks ${needed}`;
}
