import type { Named } from '../../config/options/containers.ts';
import type { Exchange } from '../../gateway/exchange.ts';
import type { HeaderList } from '../../gateway/header-list.ts';
import { isWritableHeader } from './names.ts';
import { compileValue, type HeaderValue, type ValueScope } from './values.ts';

export interface HeaderRule {
  readonly name: string;
  readonly key: string;
  readonly verb: 'removes' | 'edits' | 'sets' | 'fills in';
  apply(headers: HeaderList, exchange: Exchange): void;
}

export function removal(name: string): HeaderRule {
  const key = name.toLowerCase();
  return { name, key, verb: 'removes', apply: (headers) => headers.removeLookalikes(key) };
}

/** Without a value the header is only removed, so that the caller's cannot pass for ours. */
export function assignment(name: string, valueFor: HeaderValue): HeaderRule {
  const key = name.toLowerCase();
  function apply(headers: HeaderList, exchange: Exchange): void {
    const value = valueFor(exchange);
    headers.removeLookalikes(key);
    if (value !== undefined) headers.add(name, value, key);
  }
  return { name, key, verb: 'sets', apply };
}

/** `AddHeadersToDownstream` and `AddHeadersToUpstream`: every value is set, commas and all. */
export function fixedRules(written: Named<string> = {}, scope: ValueScope): HeaderRule[] {
  const { report } = scope.gateway;
  return Object.entries(written)
    .filter(([name]) => isWritableHeader(written, name, report))
    .map(([name, value]) => assignment(name, compileValue(value, report.at(written, name), scope)));
}

/** Ocelot's transforms: a value with a comma is `find, replacement`, and any other sets the header. */
export function transformRules(written: Named<string> = {}, scope: ValueScope): HeaderRule[] {
  const { report } = scope.gateway;
  return Object.entries(written).flatMap(([name, text]) => {
    if (!isWritableHeader(written, name, report)) return [];
    const place = report.at(written, name);
    const [find = '', replacement, ...lost] = text.split(',');
    if (replacement === undefined) {
      const value = compileValue(text, place, scope);
      return scope.side === 'request' ? assignment(name, value) : fallback(name, value);
    }
    if (lost.length > 0 || find === '' || /^access-control-(allow|expose)-(methods|headers)$/i.test(name)) {
      const fixed = scope.side === 'request' ? 'AddHeadersToDownstream' : 'AddHeadersToUpstream';
      const cause = `As in Ocelot, a value with a comma is "find, replacement", so this does not set ${name}.`;
      report.warn('VALUE_DOUBTFUL', place, cause, `To set a value with commas, use ${fixed}.`);
    }
    const endsInSlash = find === '{DownstreamBaseUrl}';
    return edit(
      name,
      compileValue(find, place, scope),
      compileValue(replacement.trimStart(), place, scope),
      endsInSlash,
    );
  });
}

/** As in Ocelot, the service's own value wins. */
function fallback(name: string, valueFor: HeaderValue): HeaderRule {
  const key = name.toLowerCase();
  function apply(headers: HeaderList, exchange: Exchange): void {
    const value = valueFor(exchange);
    if (value !== undefined && !headers.has(key)) headers.add(name, value, key);
  }
  return { name, key, verb: 'fills in', apply };
}

function edit(name: string, findFor: HeaderValue, replacementFor: HeaderValue, endsInSlash: boolean): HeaderRule {
  const key = name.toLowerCase();
  function apply(headers: HeaderList, exchange: Exchange): void {
    if (!headers.has(key)) return;
    const find = findFor(exchange);
    const written = replacementFor(exchange);
    if (!find || written === undefined) return;
    const replacement = endsInSlash && !written.endsWith('/') ? `${written}/` : written;
    headers.edit(key, (value) => value.replaceAll(find, () => replacement));
  }
  return { name, key, verb: 'edits', apply };
}
