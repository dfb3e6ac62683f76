import type { Report } from '../../config/report.ts';
import type { WrittenRoute } from '../../gateway/outline.ts';
import type { TemplateSyntax } from '../../routing/template-syntax.ts';
import { parseTemplate } from '../../routing/template-syntax.ts';
import { messageOf } from '../../text.ts';
import type { WrittenHost } from '../written-host.ts';
import { hostAt, isSecureScheme } from '../written-host.ts';
import type { ProviderSettings } from './options.ts';
import { originOf } from './options.ts';

/** A route through Service Fabric's reverse proxy, which finds the service by the start of the path. */
export function throughServiceFabric(
  written: WrittenRoute,
  syntax: TemplateSyntax,
  provider: ProviderSettings,
  report: Report,
): { readonly syntax: TemplateSyntax; readonly hosts: WrittenHost[] } {
  const { ServiceName = '', DownstreamScheme: scheme } = written;
  const { hostname, port, protocol } = new URL(originOf(provider, 'http', 19_081, report));
  const secure = scheme === undefined ? protocol === 'https:' : isSecureScheme(scheme);
  const hosts = [hostAt(hostname, Number(port) || (protocol === 'https:' ? 443 : 80), secure)];
  try {
    const prefix = parseTemplate(`/${ServiceName.replace(/^(fabric:)?\/+|\/+$/g, '')}`);
    return { hosts, syntax: { ...syntax, text: prefix.text + syntax.text, path: [...prefix.path, ...syntax.path] } };
  } catch (error) {
    report.error('TEMPLATE_INVALID', report.at(written, 'ServiceName'), `ServiceName: ${messageOf(error)}`);
    return { hosts, syntax };
  }
}
