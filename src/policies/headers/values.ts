import type { Place } from '../../config/report.ts';
import { member, type Node } from '../../config/source/tree.ts';
import type { Exchange } from '../../gateway/exchange.ts';
import { isHeaderValue, toHeaderBytes } from '../../gateway/header-list.ts';
import type { GatewayContext } from '../../gateway/policy.ts';
import { pluginPlaceholder } from '../../plugins/adapters.ts';
import { traceIdOf } from '../../telemetry/tracing.ts';

/** Gives nothing where a placeholder has no value for this request. */
export type HeaderValue = (exchange: Exchange) => string | undefined;

export interface ValueScope {
  readonly gateway: GatewayContext;
  readonly baseUrl: string;
  readonly side: 'request' | 'response';
}

const PLACEHOLDER = /\{([A-Za-z][\w.:-]*)\}/;

/** Compiles a header's text, with Ocelot's placeholders. */
export function compileValue(written: string, place: Place, scope: ValueScope): HeaderValue {
  const { report } = scope.gateway;
  const isWhole = PLACEHOLDER.exec(written)?.[0] === written;
  const parts = written.split(PLACEHOLDER).map((piece, index): string | HeaderValue => {
    if (index % 2 === 0) return piece;
    const known = placeholder(piece, scope);
    if (known !== undefined || !isWhole) return known ?? `{${piece}}`;
    const remedy = `Use {BaseUrl}, {RemoteIpAddress}, {UpstreamHost}, {TraceId}, {Section:Key}${scope.side === 'response' ? ' or {DownstreamBaseUrl}' : ''}.`;
    report.warn('PLACEHOLDER_UNDEFINED', place, `{${piece}} has no value, so this header is not set.`, remedy);
    return () => undefined;
  });

  const encoded = parts.map((part) => (typeof part === 'string' ? toHeaderBytes(part) : part));
  if (encoded.some((part) => typeof part === 'string' && !isHeaderValue(part))) {
    report.error(
      'VALUE_INVALID',
      place,
      'A header cannot hold a line break or another control character.',
      'Remove it; a variable may have brought it in.',
    );
  }
  if (encoded.every((part) => typeof part === 'string')) {
    const fixed = encoded.join('');
    return () => fixed;
  }
  return (exchange) => {
    const pieces = encoded.map((part) => (typeof part === 'string' ? part : part(exchange)));
    return pieces.includes(undefined) ? undefined : pieces.join('');
  };
}

function placeholder(name: string, { gateway, baseUrl, side }: ValueScope): string | HeaderValue | undefined {
  if (name === 'BaseUrl') return baseUrl;
  if (name === 'RemoteIpAddress') return ({ caller }) => caller.address;
  if (name === 'TraceId') return traceIdOf;
  if (name === 'UpstreamHost') return ({ request }) => request.host || undefined;
  if (name === 'DownstreamBaseUrl' && side === 'response') {
    return ({ outgoing: { host } }) => host && `${host.origin.replace(/:(80|443)$/, '')}/`;
  }
  const extension = gateway.plugins.find('placeholders', name);
  if (extension !== undefined) return pluginPlaceholder(extension);
  if (!name.includes(':')) return undefined;
  const setting = name.split(':').reduce<Node | undefined>(member, gateway.configuration.tree);
  return setting?.kind === 'scalar' ? setting.text : undefined;
}
