import { randomUUID } from 'node:crypto';
import type { Built, GatewayContext } from '../gateway/policy.ts';
import { identityIn } from '../identity/identity.ts';
import { parseObject } from '../json.ts';
import { authorityOf } from '../policies/authenticate/authorities.ts';
import { readSchemes } from '../policies/authenticate/schemes.ts';
import type { LogFields } from '../telemetry/log.ts';
import { messageOf } from '../text.ts';
import { discoveryAddress, fetchText } from '../transport/fetch-text.ts';
import { addAggregates } from './aggregates.ts';
import { docsIn } from './docs.ts';
import type { Json } from './document.ts';
import { isSwagger2, operationsIn, parseApiDocument } from './document.ts';
import type { Mapped, MappingContext, Unexposed } from './mapping.ts';
import { mapDocument } from './mapping.ts';
import { mergeInto } from './merge.ts';
import type { DocsSettings } from './options.ts';
import { Pages } from './pages.ts';
import { Paths } from './paths.ts';
import type { SignIn } from './security.ts';
import { Security } from './security.ts';
import type { DocumentSource } from './sources.ts';
import { DocumentFault, MERGED } from './sources.ts';
import { toOpenApi30, toOpenApi31 } from './upgrade.ts';

const FAULT_KEPT_FOR = 5000;
const DISCOVERY_TIME = 3000;

/** A document as it is served, or why it is not. */
export interface Edition {
  readonly text?: string;
  readonly fault?: string;
  readonly operations: number;
  readonly unexposed: readonly Unexposed[];
}

interface SourceEdition extends Edition {
  /** Maps it afresh, for a merge, which uses it up. */
  readonly again?: () => Mapped;
}

/** Fetches, maps and keeps the documents of one configuration. */
export class Library {
  readonly sources: readonly DocumentSource[];
  readonly pages: Pages;
  /** Stands for the gateway's address in what is kept. No document can guess it. */
  private readonly server = randomUUID();
  private readonly kept = new Map<unknown, { until: number; value: Promise<unknown> }>();
  private readonly told = new Map<DocumentSource, string>();
  private lastMerge: { readonly from: readonly Edition[]; readonly edition: Edition } | undefined;
  private readonly settings: DocsSettings;
  private readonly gateway: GatewayContext;
  private readonly built: Built;

  constructor(sources: readonly DocumentSource[], settings: DocsSettings, gateway: GatewayContext, built: Built) {
    this.sources = sources;
    this.settings = settings;
    this.gateway = gateway;
    this.built = built;
    this.pages = new Pages(this, settings, gateway);
  }

  /** Gives nothing if there is no such document. */
  async edition(version: string, key: string, address: string): Promise<Edition | undefined> {
    const source = this.sources.find((candidate) => candidate.version === version && candidate.key === key);
    const isMerged = version === MERGED.version && key === MERGED.key;
    const edition = isMerged ? await this.merged() : source && (await this.editionOf(source));
    if (edition?.text === undefined) return edition;
    const override = source?.settings.HostOverride;
    const shown = (
      override === undefined || override.includes('://')
        ? (override ?? address)
        : `${address.split(':')[0]}://${override}`
    ).replace(/\/$/, '');
    const [, scheme = 'http', host = '', path = ''] = /^(\w+):\/\/([^/]*)(.*)$/.exec(shown) ?? [];
    const values: Record<string, string> = {
      '': shown,
      '-own': address,
      '-scheme': scheme,
      '-host': host,
      '-path': path || '/',
    };
    const text = edition.text.replace(new RegExp(`${this.server}(-(?:own|scheme|host|path)|)`, 'g'), (_, part) =>
      JSON.stringify(values[part]).slice(1, -1),
    );
    return { ...edition, text };
  }

  async review(): Promise<({ name: string } & Omit<Edition, 'text'>)[]> {
    const editions = await Promise.all([...this.sources.map((source) => this.editionOf(source)), this.merged()]);
    return editions.map(({ fault, operations, unexposed }, index) => ({
      name: this.sources[index]?.name ?? 'All services',
      fault,
      operations,
      unexposed,
    }));
  }

  /** By scheme. An authority that does not answer offers no sign-in for now. */
  signIns(): Promise<Map<string, SignIn>> {
    const { gateway } = this;
    return this.keep(
      'sign-ins',
      () => true,
      async () => {
        const found = [...gateway.once(readSchemes).definitions].map(
          async ([name, written]): Promise<[string, SignIn][]> => {
            const authority = authorityOf(gateway, name, `${this.server}-own`);
            if (authority === undefined) return [];
            if (written.Type === 'IdentityServer') {
              const scopes = gateway
                .once(identityIn)
                ?.identity.settings.entries.apis.find(({ Name }) => Name === (written.Audience ?? written.ApiName))
                ?.Scopes?.map(({ Name }) => Name);
              return [
                [
                  name,
                  {
                    authorizationUrl: `${authority}/connect/authorize`,
                    tokenUrl: `${authority}/connect/token`,
                    scopes,
                  },
                ],
              ];
            }
            const address = written.MetadataAddress ?? discoveryAddress(authority);
            const metadata = parseObject(
              await fetchText(address, { httpsOnly: false, timeout: DISCOVERY_TIME }).catch(() => ''),
            );
            // Fetched from an inner address, it names inner endpoints.
            const outward = (url: unknown): string =>
              String(url).replace(`${new URL(address).origin}/`, `${new URL(authority).origin}/`);
            const [authorizationUrl, tokenUrl] = [
              outward(metadata?.authorization_endpoint),
              outward(metadata?.token_endpoint),
            ];
            return [authorizationUrl, tokenUrl].every((url) => /^https?:\/\//.test(url) && URL.canParse(url))
              ? [[name, { authorizationUrl, tokenUrl }]]
              : [];
          },
        );
        return new Map((await Promise.all(found)).flat());
      },
    );
  }

  /** Readers who come while it is being made share the one result. */
  private keep<Value>(key: unknown, isSound: (value: Value) => boolean, make: () => Promise<Value>): Promise<Value> {
    const { clock } = this.gateway;
    const known = this.kept.get(key);
    if (known !== undefined && clock.now() < known.until) return known.value as Promise<Value>;
    const entry = { until: Infinity, value: make() };
    this.kept.set(key, entry);
    const lifetime = this.settings.CacheSeconds * 1000;
    const keepFor = (isGood: boolean): void => {
      entry.until = clock.now() + (isGood ? lifetime : Math.min(lifetime, FAULT_KEPT_FOR));
    };
    entry.value.then(
      (value) => keepFor(isSound(value)),
      () => keepFor(false),
    );
    return entry.value;
  }

  private async mappingContext(): Promise<MappingContext> {
    const { gateway, server } = this;
    return {
      table: this.built.table(),
      facts: gateway.once(docsIn).facts,
      server,
      security: new Security(gateway.once(readSchemes), await this.signIns()),
    };
  }

  private editionOf(source: DocumentSource): Promise<SourceEdition> {
    const { MaxDocumentSize: largest } = this.settings;
    return this.keep<SourceEdition>(
      source,
      ({ fault }) => fault === undefined,
      async () => {
        try {
          const [bytes, context] = await Promise.all([source.fetch(largest), this.mappingContext()]);
          const document = await parseApiDocument(bytes, largest);
          if (!source.settings.TransformByOcelotConfig)
            return { text: JSON.stringify(document), operations: operationsIn(document.paths).length, unexposed: [] };

          const original = JSON.stringify(document);
          const { unexposed } = mapDocument(document, source, context);
          this.tell(
            source,
            {
              unexposed: unexposed.length || undefined,
              first: unexposed[0] && `${unexposed[0].operation}: ${unexposed[0].reason}`,
            },
            'No route exposes some operations of a document; `margay openapi` lists them',
          );
          const again = (): Mapped =>
            mapDocument(
              JSON.parse(original),
              { ...source, settings: { ...source.settings, RemoveUnusedComponentsFromScheme: true } },
              context,
            );
          return { text: JSON.stringify(document), operations: operationsIn(document.paths).length, unexposed, again };
        } catch (error) {
          const fault = error instanceof DocumentFault ? error.message : 'its structure is not that of an API document';
          this.tell(
            source,
            { fault, cause: error instanceof DocumentFault ? (error.cause as string | undefined) : messageOf(error) },
            'A document cannot be shown',
          );
          return { fault, operations: 0, unexposed: [] };
        }
      },
    );
  }

  /** Once, until something else is to be said of it. */
  private tell(source: DocumentSource, fields: LogFields, message: string): void {
    const said = JSON.stringify(fields);
    if (said !== '{}' && this.told.get(source) !== said)
      this.gateway.log.warn({ document: source.name, ...fields }, message);
    this.told.set(source, said);
  }

  private async merged(): Promise<Edition> {
    const [context, ...from] = await Promise.all([
      this.mappingContext(),
      ...this.sources.map((source) => this.editionOf(source)),
    ]);
    if (!this.lastMerge?.from.every((edition, index) => edition === from[index]))
      this.lastMerge = { from, edition: this.merge(from, context) };
    return this.lastMerge.edition;
  }

  private merge(editions: readonly SourceEdition[], context: MappingContext): Edition {
    const faults = new Map(
      this.sources.flatMap((source, index) => (editions[index]?.fault ? [[source, editions[index].fault]] : [])),
    );
    // A document that breaks the merge is left out, and the rest merged again.
    for (;;) {
      const parts = this.sources.flatMap((source, index) =>
        faults.has(source) || !editions[index]?.again ? [] : { source, document: editions[index].again().document },
      );
      const is31 = ({ document }: { document: Json }): boolean => String(document.openapi).startsWith('3.1');
      const needs31 = parts.some(is31);
      const description =
        [...faults].map(([{ name }, fault]) => `${name} is missing: ${fault}.`).join('\n\n') || undefined;
      const merged: Json = {
        openapi: needs31 ? '3.1.0' : '3.0.3',
        info: { title: this.settings.Title, version: MERGED.version, description },
        servers: [{ url: this.server }],
        tags: [],
        components: {},
      };
      const [paths, unexposed, faultsBefore] = [new Paths(), [] as Unexposed[], faults.size];
      for (const part of parts) {
        const { source } = part;
        try {
          const modern = isSwagger2(part.document) ? toOpenApi30(part.document) : part.document;
          const hasVersions = this.sources.some((other) => other !== source && other.key === source.key);
          const name = hasVersions ? source.name : source.name.replace(` - ${source.version}`, '');
          unexposed.push(
            ...mergeInto(merged, paths, {
              key: source.key,
              name,
              document: needs31 && !is31(part) ? toOpenApi31(modern) : modern,
            }),
          );
        } catch {
          faults.set(source, 'its structure is not that of an API document');
        }
      }
      if (faults.size > faultsBefore) continue;
      addAggregates(merged, paths, this.gateway, this.built, context);
      merged.paths = paths.toSorted();
      return { text: JSON.stringify(merged), operations: operationsIn(merged.paths).length, unexposed };
    }
  }
}
