import type { Child } from '../../dom.ts';
import { field, h, messageOf } from '../../dom.ts';
import { call, read } from '../api.ts';
import { amount, empty, outcomeLine, table } from '../parts.ts';

const PAGE_SIZE = 25;

export interface Listing<Item> {
  readonly title: string;
  /** Under the admin API, with any filter in its query. */
  readonly path: string;
  readonly columns: readonly string[];
  readonly cellsOf: (item: Item, reload: () => Promise<void>) => readonly Child[];
  readonly action?: Child;
}

/** A card with search and paging. It loads when asked to, so that nothing moves under the pointer. */
export function listCard<Item>({ title, path, columns, cellsOf, action }: Listing<Item>): HTMLElement {
  const [body, { line, attempt }] = [h('div', { class: 'stack' }), outcomeLine()];
  const search = h('input', { type: 'search', oninput: () => turnTo(0) });
  let [offset, latest] = [0, 0];

  function turnTo(start: number): Promise<void> {
    const turn = ++latest;
    offset = start;
    return attempt(async () => {
      const query = new URLSearchParams({
        search: search.value.trim(),
        offset: String(offset),
        limit: String(PAGE_SIZE),
      });
      const { items, total } = await read<{ items: Item[]; total: number }>(
        `${path}${path.includes('?') ? '&' : '?'}${query}`,
      );
      if (turn !== latest) return undefined;
      const pager =
        total > PAGE_SIZE &&
        h(
          'div',
          { class: 'actions' },
          h(
            'button',
            { type: 'button', disabled: offset === 0, onclick: () => turnTo(offset - PAGE_SIZE) },
            'Previous',
          ),
          h(
            'button',
            { type: 'button', disabled: offset + PAGE_SIZE >= total, onclick: () => turnTo(offset + PAGE_SIZE) },
            'Next',
          ),
          h('span', {}, `${amount(offset + 1)} to ${amount(offset + items.length)} of ${amount(total)}`),
        );
      body.replaceChildren(
        items.length === 0
          ? empty('There are none.')
          : table(
              columns,
              items.map((item) => cellsOf(item, () => turnTo(offset))),
            ),
        pager || '',
      );
      return undefined;
    });
  }

  void turnTo(0);
  return h(
    'section',
    { class: 'card' },
    h('div', { class: 'bar' }, h('h2', {}, title), action, field(`Search ${title.toLowerCase()}`, search)),
    line,
    body,
  );
}

export function linkTo(list: string, name: string, label: Child = name): HTMLElement {
  return h('a', { href: `#identity/${list}/${encodeURIComponent(name)}` }, label);
}

/** Asks first, since none of these can be undone. */
export function dangerButton(label: string, question: string, path: string, after: () => unknown): HTMLElement {
  const onclick = (): unknown =>
    confirm(question) && call('DELETE', path).then(after, (error) => alert(messageOf(error)));
  return h('button', { type: 'button', class: 'quiet', onclick }, label);
}

export function reopen(): void {
  dispatchEvent(new Event('hashchange'));
}
