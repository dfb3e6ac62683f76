import type { Clock, Timer } from '../clock.ts';
import { readNamedFile } from '../config/named-file.ts';
import { resolve } from '../config/options/option.ts';
import type { Node } from '../config/source/tree.ts';
import { readWhole } from '../gateway/bodies.ts';
import { ownExchange } from '../gateway/exchange.ts';
import { FAILURES, FailureError } from '../gateway/failure.ts';
import { HeaderList, toHeaderBytes } from '../gateway/header-list.ts';
import { outlineOfOwnPath } from '../gateway/outline.ts';
import type { Built, GatewayContext } from '../gateway/policy.ts';
import { discard } from '../gateway/reply.ts';
import type { Route } from '../gateway/route.ts';
import type { Step } from '../gateway/step.ts';
import { chain } from '../gateway/step.ts';
import type { Match } from '../routing/route-table.ts';
import { selectionOptions } from '../services/discovery/options.ts';
import { hostAt } from '../services/written-host.ts';
import { messageOf, quote } from '../text.ts';
import type { RouteFacts } from './docs.ts';
import { docsIn } from './docs.ts';
import type { DocsSettings, EndPointSettings } from './options.ts';
import { docsSections, endPointOptions } from './options.ts';

export const MERGED = { version: 'all', key: 'all' };

/** Why a document cannot be shown. The message is for any reader, so it names no inner address. */
export class DocumentFault extends Error {}

export interface DocumentSource {
  readonly key: string;
  readonly version: string;
  readonly name: string;
  readonly place: Node | undefined;
  readonly settings: EndPointSettings;
  /** The routes through which its operations may be reached. */
  routes(): readonly Route[];
  fetch(largest: number): Promise<Buffer>;
}

const FETCH_TIME = 10_000;
const FETCHED_BY = ['balance', 'send'];

/** A fault here is only a warning: it spoils its own entry, and must not stop the routes. */
export function sourcesIn(gateway: GatewayContext, built: Built, docs: DocsSettings): DocumentSource[] {
  const { report } = gateway;
  const { facts } = gateway.once(docsIn);
  const endPoints = gateway.sections(docsSections).SwaggerEndPoints ?? [];
  const keyed = new Map<string | undefined, Route[]>(endPoints.map(({ Key }) => [Key, []]));
  for (const route of built.routes) {
    const { SwaggerKey: key, written = {} } = facts.get(route.rule) ?? {};
    if (key === undefined) continue;
    if (keyed.has(key)) keyed.get(key)?.push(route);
    else
      report.warn(
        'SETTING_INACTIVE',
        report.at(written as RouteFacts, 'SwaggerKey'),
        `No entry of SwaggerEndPoints has the Key ${quote(key)}.`,
        'Letter case counts.',
      );
  }

  const listed = endPoints.flatMap((written) => {
    const settings = resolve(endPointOptions, [written], report);
    const { Key: key, Config: versions = [] } = settings;
    if (key === undefined || versions.length === 0)
      return (
        report.warn(
          'VALUE_DOUBTFUL',
          report.at(written),
          'This entry lists no document: it needs a Key and a Config.',
        ) ?? []
      );
    const routes = keyed.get(key) ?? [];
    return versions.map((config): DocumentSource => {
      const { Version: version = 'v1', Name = key } = config;
      const fetch = fetcherFor(config, settings, routes, gateway, built);
      return {
        key,
        version,
        name: `${Name} - ${version}`,
        place: report.at(config),
        settings,
        routes: () => routes,
        fetch,
      };
    });
  });
  const seen = new Set([`${MERGED.version}/${MERGED.key}`]);
  return [...listed, ...(docs.RoutedDocuments ?? []).map((written) => routedSource(written, gateway, built))].filter(
    ({ version, key, place }) => {
      const id = `${version}/${key}`;
      return seen.has(id)
        ? report.warn('SETTING_INACTIVE', place, `There is already a document ${quote(id)}.`)
        : seen.add(id);
    },
  );
}

type Config = NonNullable<EndPointSettings['Config']>[number];

function fetcherFor(
  config: Config,
  { Headers = {} }: EndPointSettings,
  routes: readonly Route[],
  gateway: GatewayContext,
  { builder }: Built,
): DocumentSource['fetch'] {
  const { report } = gateway;
  const { Url = '', Service, Version = 'v1' } = config;
  const bytes = readNamedFile(config, 'File', gateway);
  if (bytes !== undefined) return async () => bytes;
  const address = /^https?:\/\//i.test(Url.trim()) && URL.canParse(Url) ? new URL(Url) : undefined;
  if (address === undefined && (Url !== '' || Service?.Name === undefined)) {
    if (config.File === undefined)
      report.warn(
        'VALUE_DOUBTFUL',
        report.at(config, 'Url'),
        'This document cannot be fetched: it needs an http or https Url, a Service or a File.',
      );
    return () => Promise.reject(new DocumentFault('its settings give no address'));
  }
  const isSecure = address?.protocol === 'https:';
  const hosts =
    address === undefined ? [] : [hostAt(address.hostname, Number(address.port) || (isSecure ? 443 : 80), isSecure)];
  // The service is reached as its routes reach it: with their scheme, their trust and their client certificate.
  const like = routes.find((route) =>
    address === undefined
      ? route.serviceName === Service?.Name
      : route.hosts.some(({ id }) => id.includes(`//${address.hostname}`)),
  );
  const written: Record<string, unknown> = { ...(like && gateway.once(docsIn).facts.get(like.rule)?.written) };
  const kept = [
    ...(isSecure || address === undefined
      ? ['DownstreamTlsOptions', 'DangerousAcceptAnyServerCertificateValidator']
      : []),
    ...(address === undefined ? ['DownstreamScheme', ...Object.keys(selectionOptions)] : []),
  ];
  const own = {
    ...Object.fromEntries(kept.map((key) => [key, written[key]])),
    HttpHandlerOptions: { AllowAutoRedirect: true },
    LoadBalancerOptions: { Type: 'RoundRobin' },
    HealthCheckOptions: { Enabled: false },
  };
  report.remember(own, { node: report.at(config) });
  const outline = {
    ...outlineOfOwnPath('/'),
    name: 'API docs',
    hosts,
    serviceName: address === undefined ? Service?.Name : undefined,
  };
  const steps = builder.stepsOf(outline, own, { applies: ({ name }) => FETCHED_BY.includes(name) });
  const { pathname, search } =
    address ?? new URL(`http://service/${(Service?.Path ?? `swagger/${Version}/swagger.json`).replace(/^\//, '')}`);
  const credentials = address?.username
    ? [
        'Authorization',
        `Basic ${Buffer.from(unescape(`${address.username}:${address.password}`), 'latin1').toString('base64')}`,
      ]
    : [];
  return (largest) =>
    fetchThrough(
      steps,
      pathname + search,
      [...credentials, ...Object.entries(Headers).flat().map(toHeaderBytes)],
      largest,
      gateway.clock,
    );
}

function routedSource(
  written: { Name?: string; Url?: string },
  gateway: GatewayContext,
  { routes, table }: Built,
): DocumentSource {
  const { Url = '', Name: name = Url.split('/').find(Boolean) ?? 'document' } = written;
  const [path = '', query] = Url.split('?');
  const request = { method: 'GET', host: '', path, query, headers: new HeaderList() };
  const destinationOf = ({ serviceName, hosts }: Route): string =>
    hosts.length > 0
      ? hosts
          .map(({ id }) => id)
          .sort()
          .join()
      : (serviceName?.toLowerCase() ?? '');
  const match = (): Match<Route> | undefined => {
    const found = table().find(request);
    return found !== undefined && routes.includes(found.route) && !found.route.isAggregate ? found : undefined;
  };
  return {
    key: name.replace(/[^\p{L}\p{N}._-]+/gu, '-'),
    version: 'routed',
    name,
    place: gateway.report.at(written),
    settings: resolve(endPointOptions, [], gateway.report),
    routes() {
      const found = match();
      return found === undefined
        ? []
        : routes.filter((route) => !route.isAggregate && destinationOf(route) === destinationOf(found.route));
    },
    async fetch(largest) {
      const found = match();
      const target = found?.route.target.build(request, found.values, {
        placeholders: undefined,
        parameters: undefined,
      });
      if (found === undefined || target === undefined) throw new DocumentFault('no route serves its Url');
      return fetchThrough(
        found.route.steps.filter(({ policy }) => FETCHED_BY.includes(policy)),
        target,
        [],
        largest,
        gateway.clock,
      );
    },
  };
}

async function fetchThrough(
  steps: readonly Step[],
  target: string,
  more: readonly string[],
  largest: number,
  clock: Clock,
): Promise<Buffer> {
  const headers = new HeaderList([
    'Accept',
    'application/json, application/yaml, */*',
    'User-Agent',
    'Margay API docs',
    ...more,
  ]);
  const exchange = ownExchange(target, headers);
  let timer: Timer | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = clock.after(FETCH_TIME, () =>
      reject(new DocumentFault(`its service did not send it in ${FETCH_TIME / 1000} s`)),
    );
  });
  async function read(): Promise<Buffer> {
    const reply = await chain(steps)(exchange);
    exchange.onEnd(() => discard(reply));
    if (reply.failure !== undefined) throw new FailureError(reply.failure.code, reply.failure.cause);
    if (reply.status !== 200) throw new DocumentFault(`its service answered ${reply.status}`);
    let size = 0;
    return readWhole(reply.body, (bytes) => {
      size += bytes;
      if (size > largest) throw new DocumentFault(`it is over MaxDocumentSize, ${largest} bytes`);
    });
  }
  try {
    return await Promise.race([read(), late]);
  } catch (error) {
    if (error instanceof DocumentFault) throw error;
    const said = error instanceof FailureError ? FAILURES[error.code][1] : 'The service broke off.';
    throw new DocumentFault(said.replace(/^./, (first) => first.toLowerCase()).replace(/\.$/, ''), {
      cause: messageOf(error),
    });
  } finally {
    clock.cancel(timer);
    exchange.end();
  }
}
