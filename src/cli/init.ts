import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import type { Json } from '../openapi/document.ts';
import { freeName, operationsIn, parseApiDocument, resolved } from '../openapi/document.ts';
import { basePathOf } from '../openapi/mapping.ts';
import { docsOptions } from '../openapi/options.ts';
import { shapeOf } from '../openapi/paths.ts';
import { messageOf, plural } from '../text.ts';
import { fetchText } from '../transport/fetch-text.ts';
import { UsageError } from './common.ts';

interface InitOptions {
  readonly from?: string;
  readonly service?: string;
}

const USUAL_SERVICE = 'http://localhost:5001';
const LARGEST = docsOptions.MaxDocumentSize.default;

export async function init(folder = '.', { from, service }: InitOptions): Promise<void> {
  if (service !== undefined && !isWebAddress(service))
    throw new UsageError(`--service must be an address such as ${USUAL_SERVICE}.`);
  const file = join(folder, 'ocelot.json');
  const settings =
    from === undefined
      ? { Routes: [routeFor('/api/{rest}', '/{rest}', new URL(service ?? USUAL_SERVICE))] }
      : await settingsFrom(from, service, file);
  try {
    await mkdir(folder, { recursive: true });
    await writeFile(
      file,
      `${JSON.stringify({ $schema: './node_modules/margay/schema.json', ...settings }, null, 2)}\n`,
      { flag: 'wx' },
    );
  } catch (error) {
    const isThere = (error as NodeJS.ErrnoException).code === 'EEXIST';
    throw new UsageError(
      isThere ? `${file} is already there, and was left alone.` : `${file} cannot be written: ${messageOf(error)}.`,
    );
  }
  const next =
    'Authentication' in settings
      ? 'Some need a token: put your provider and audience under Authentication. Then run'
      : 'Run';
  process.stdout.write(
    `Wrote ${file}, with ${plural(settings.Routes.length, 'route')}. ${next}:\n\n  margay serve ${folder}\n`,
  );
}

function isWebAddress(text: unknown): text is string {
  return /^https?:\/\//i.test(String(text)) && URL.canParse(String(text));
}

function routeFor(
  UpstreamPathTemplate: string,
  DownstreamPathTemplate: string,
  { protocol, hostname, port }: URL,
  more: object = {},
): object {
  const Port = Number(port) || (protocol === 'https:' ? 443 : 80);
  return {
    UpstreamPathTemplate,
    ...more,
    DownstreamPathTemplate,
    DownstreamScheme: protocol.slice(0, -1),
    DownstreamHostAndPorts: [{ Host: hostname, Port }],
  };
}

/** One route for each path, so that only what the document names is exposed. */
async function settingsFrom(from: string, service: string | undefined, file: string): Promise<{ Routes: object[] }> {
  let document: Json;
  try {
    const bytes = isWebAddress(from)
      ? Buffer.from(await fetchText(from, { httpsOnly: false, timeout: 10_000, largest: LARGEST }))
      : await readFile(from);
    document = await parseApiDocument(bytes, LARGEST);
  } catch (error) {
    throw new UsageError(`${from} cannot be used: ${messageOf(error)}.`);
  }
  const named =
    document.host === undefined ? document.servers?.[0]?.url : `${document.schemes?.[0] ?? 'http'}://${document.host}`;
  const address = new URL(
    [service, from, named].find((candidate) => isWebAddress(candidate) && !candidate.includes('{')) ?? USUAL_SERVICE,
  );
  const title = String(document.info?.title ?? 'API');
  const key =
    title
      .toLowerCase()
      .replace(/[^a-z0-9]+/g, '-')
      .replace(/^-|-$/g, '') || 'api';
  // Text from the document must not read a variable.
  const plain = (text: string): string => text.replaceAll('${', () => '$${');

  const routes = new Map<string, { template: string; base: string; methods: Set<string>; isGuarded: boolean }>();
  const seen = new Set<string>();
  const items = Object.entries<Json>(document.paths ?? {}).filter(([path]) => path.startsWith('/'));
  for (const [path, item] of items.map(([path, item]): [string, Json] => [
    path.split(/[?#]/)[0] as string,
    resolved(document, item),
  ])) {
    for (const [, method, operation] of operationsIn({ item })) {
      const ways: object[] = operation.security ?? document.security ?? [];
      const isGuarded = ways.length > 0 && ways.every((way) => Object.keys(way).length > 0);
      const id = `${method} ${shapeOf(path).toLowerCase()}`;
      if (seen.has(id)) continue;
      seen.add(id);
      const base = basePathOf(document, operation.servers ?? item.servers);
      const group = `${base}${path} ${isGuarded}`;
      const route = routes.get(group) ?? { template: templateOf(path), base, methods: new Set(), isGuarded };
      routes.set(group, route);
      route.methods.add(method.toUpperCase());
    }
  }
  const Routes = [...routes.values()].map(({ template, base, methods, isGuarded }) => ({
    ...routeFor(plain(constrained(template)), plain(base + template), address, { UpstreamHttpMethod: [...methods] }),
    ...(isGuarded && { AuthenticationOptions: { AuthenticationProviderKeys: ['Bearer'] } }),
    SwaggerKey: key,
  }));
  const place = isWebAddress(from) ? { Url: from } : { File: relative(dirname(file), from) };
  return {
    Routes,
    SwaggerEndPoints: [{ Key: key, Config: [{ Name: plain(title), Version: 'v1', ...place }] }],
    ...([...routes.values()].some(({ isGuarded }) => isGuarded) && {
      Authentication: { Schemes: { Bearer: { Authority: 'https://id.invalid', Audience: key } } },
    }),
  } as { Routes: object[] };
}

function templateOf(path: string): string {
  const names = new Set<string>();
  return path.replace(/\/{2,}/g, '/').replace(/\{([^{}]*)\}/g, (_, written) => {
    const name = freeName(written.replace(/\W+/g, '_') || 'value', (other) => names.has(other));
    names.add(name);
    return `{${name}}`;
  });
}

/** A final placeholder would take further segments too, and so paths that the document guards or does not name. */
function constrained(template: string): string {
  return template.replace(/\}(\/?)$/, (_, slash) => `:regex(^[[^/]]+$)}${slash}`);
}
