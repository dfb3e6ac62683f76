import { h, messageOf } from '../dom.ts';
import { read } from './api.ts';
import { badge, card, empty, table, type View } from './parts.ts';

interface Review {
  readonly name: string;
  readonly fault?: string;
  readonly operations: number;
  readonly unexposed: readonly { operation: string; reason: string }[];
}

const MOST_ROWS = 500;

export function documents(): View {
  const list = h('div', { class: 'stack' }, empty('Fetching the documents…'));
  const cardOf = ({ name, fault, operations, unexposed }: Review): HTMLElement =>
    card(
      name,
      h(
        'p',
        { class: 'facts' },
        fault === undefined
          ? [
              badge('good', `${operations} shown`),
              unexposed.length > 0 && badge('warn', `${unexposed.length} left out`),
            ]
          : [badge('bad', 'not shown'), fault],
      ),
      unexposed.length > 0 &&
        table(
          ['Operation', 'Why it is left out'],
          unexposed.slice(0, MOST_ROWS).map(({ operation, reason }) => [h('code', {}, operation), reason]),
        ),
    );
  read<Review[]>('/documents').then(
    (reviews) =>
      list.replaceChildren(
        ...(reviews.length === 0 ? [empty('No document is listed in SwaggerEndPoints.')] : reviews.map(cardOf)),
      ),
    (error) => list.replaceChildren(empty(messageOf(error))),
  );
  return { title: 'API docs', content: list };
}
