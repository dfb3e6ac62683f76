import { field, fill, h } from '../dom.ts';
import { read } from './api.ts';
import { badge, empty, routeLink, table, time, type View } from './parts.ts';

export interface RefusalEntry {
  readonly at: string;
  readonly method: string;
  readonly path: string;
  readonly status: number;
  readonly code: string;
  readonly cause: string;
  readonly route?: string;
  readonly caller?: string;
  readonly address?: string;
}

export function refusalTable(entries: readonly RefusalEntry[]): HTMLElement {
  if (entries.length === 0) return empty('Nothing was refused.');
  const rows = entries.map(({ at, method, path, status, code, cause, route, caller, address }) => [
    time(at),
    badge(status >= 500 ? 'bad' : 'warn', status),
    [
      h(
        'a',
        { href: `#explain/${encodeURIComponent(`${method} ${path}`)}`, title: 'Explain this request' },
        h('code', {}, `${method} ${path}`),
      ),
      route && h('small', {}, 'on ', routeLink(route)),
    ],
    [cause, h('small', {}, code)],
    [caller ?? address, caller && h('small', {}, address)],
  ]);
  return table(['Time', 'Status', 'Request', 'Cause', 'Caller'], rows);
}

export function refusals(): View {
  const list = h('div');
  const filter = h('input', { type: 'search', placeholder: 'Path, cause or caller', oninput: () => draw() });
  const paused = h('input', { type: 'checkbox' });
  let entries: RefusalEntry[] = [];
  const draw = (): void =>
    fill(
      list,
      refusalTable(
        entries
          .filter((entry) => Object.values(entry).join(' ').toLowerCase().includes(filter.value.trim().toLowerCase()))
          .slice(0, 200),
      ),
    );
  return {
    title: 'Refusals',
    content: h(
      'section',
      { class: 'card' },
      h(
        'div',
        { class: 'bar' },
        h('h2', {}, 'What the gateway refused or failed, and why'),
        h('label', { class: 'check' }, paused, 'Pause'),
        field('Filter', filter),
      ),
      list,
    ),
    async refresh() {
      if (paused.checked) return;
      entries = await read('/refusals');
      draw();
    },
  };
}
