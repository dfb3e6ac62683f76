import { type Child, h, messageOf } from '../dom.ts';
import type { Figures, Host, RouteState } from './api.ts';

export interface View {
  readonly title: string;
  readonly content: Child;
  /** Called at once, and then every few seconds while the view is shown. */
  refresh?(): Promise<void>;
  /** It holds work that leaving the page would lose. */
  isDirty?(): boolean;
}

export type Tone = 'good' | 'warn' | 'bad' | 'plain';

export function badge(tone: Tone, text: string | number): HTMLElement {
  return h('span', { class: `badge ${tone}` }, text);
}

export function card(title: string, ...children: Child[]): HTMLElement {
  return h('section', { class: 'card' }, h('h2', {}, title), children);
}

export function empty(text: string): HTMLElement {
  return h('p', { class: 'empty' }, text);
}

/** On a phone each row becomes a block, and its cells take their column's name. */
export function table(columns: readonly string[], rows: readonly (readonly Child[])[]): HTMLElement {
  return h(
    'table',
    {},
    h(
      'thead',
      {},
      h(
        'tr',
        {},
        columns.map((name) => h('th', { scope: 'col' }, name)),
      ),
    ),
    h(
      'tbody',
      {},
      rows.map((cells) =>
        h(
          'tr',
          {},
          cells.map((cell, index) => h('td', { 'data-column': columns[index] }, h('div', {}, cell))),
        ),
      ),
    ),
  );
}

export function amount(value: number): string {
  return value.toLocaleString('en', value < 10 ? { maximumSignificantDigits: 2 } : { maximumFractionDigits: 0 });
}

export function duration(milliseconds: number | null): string {
  if (milliseconds === null) return '–';
  return milliseconds < 1000 ? `${amount(milliseconds)} ms` : `${amount(milliseconds / 1000)} s`;
}

export function time(at: string, withDate = false): string {
  return new Date(at).toLocaleString('en-GB', { timeStyle: 'medium', dateStyle: withDate ? 'medium' : undefined });
}

export function tiles({ requests, refused, failed, p95 }: Figures): Child {
  const share = (count: number): string => (requests === 0 ? '–' : `${amount((100 * count) / requests)}%`);
  const all = [
    ['Requests', amount(requests)],
    ['Refused (4xx)', share(refused)],
    ['Failed (5xx)', share(failed)],
    ['Latency, p95', duration(p95)],
  ];
  return all.map(([name, value]) =>
    h('div', { class: 'card tile' }, h('dt', {}, name), h('dd', {}, value, h('small', {}, 'last minute'))),
  );
}

export function routeLink(name: string): HTMLElement {
  const [, methods, path = name] = /^([A-Z,]+) (.*)$/.exec(name) ?? [];
  return h(
    'a',
    { class: 'route', href: `#route/${encodeURIComponent(name)}` },
    h('span', { class: 'method' }, name.startsWith('(') ? '' : (methods ?? 'ANY')),
    ' ',
    path,
  );
}

export function hostBadge({ state }: Host): HTMLElement {
  return badge(state === 'well' ? 'good' : state === 'unwell' ? 'bad' : 'plain', state);
}

export function breakerBadge({ breaker }: RouteState): Child {
  return (
    breaker &&
    badge(breaker.state === 'closed' ? 'plain' : breaker.state === 'open' ? 'bad' : 'warn', `breaker ${breaker.state}`)
  );
}

/** A line that says how an action went, to screen readers too. */
export function outcomeLine(): { line: HTMLElement; attempt(work: () => Promise<string | undefined>): Promise<void> } {
  const line = h('p', { role: 'status', class: 'notice' });
  const say = (tone: Tone, text = ''): void =>
    void Object.assign(line, { className: `notice ${tone}`, textContent: text });
  return {
    line,
    attempt: (work) =>
      work().then(
        (text) => say('good', text),
        (error) => say('bad', messageOf(error)),
      ),
  };
}
